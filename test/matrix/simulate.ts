import { onTestFinished } from "vitest";
import { startMatrixSimulator } from "../simulators/matrix/simulator.ts";

export const NEVER = { kind: "stall", until: new Promise(() => {}) };

/** A simulator of its own for one test, which keeps a record of the bot's requests. */
export async function simulate(quirks = {}, options = {}) {
  const world = await startMatrixSimulator({ quirks, ...options });
  onTestFinished(world.close);
  const requests = [];
  /** Applies the fault to the next `times` requests that match. */
  const breaking = (pattern, fault, times = 1) =>
    world.intercept((request) => {
      requests.push(request);
      return pattern.test(request.method) && times-- > 0 ? fault : undefined;
    });
  breaking(/./, undefined);
  const asked = (pattern) => requests.filter(({ method }) => pattern.test(method));
  return Object.assign(world, { requests, breaking, asked });
}
