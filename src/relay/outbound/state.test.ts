import { expect, test } from "vitest";
import { nextState, storedState } from "./state.ts";

const inTurn = { asideAt: null };
const aside = { asideAt: 1 };

test("a delivery comes to rest where its place is", () => {
  expect(nextState("sending", "outcome known", inTurn)).toBe("waiting");
  expect(nextState("in doubt", "outcome known", aside)).toBe("aside");
});

test("stepping aside settles no doubt", () => {
  expect(nextState("in doubt", "stepped aside", aside)).toBe("in doubt");
});

test.each([
  ["in doubt", "request made"],
  ["in doubt", "finished"],
  ["sending", "request made"],
  ["delivered", "request made"],
  ["failed", "request made"],
])("a delivery that is %s cannot have %s", (state, change) => {
  expect(() => nextState(state, change, inTurn)).toThrow(state);
});

test.each([
  [undefined, "waiting"],
  [{ do: "send" }, "in doubt"],
  [{ do: "file" }, "waiting"],
  [{ do: "file", staged: {} }, "in doubt"],
  [{ do: "edit" }, "waiting"],
])("a stored plan at %o is %s", (step, state) => {
  expect(storedState({ ...inTurn, step: 0, plan: step ? { steps: [step] } : null })).toBe(state);
});
