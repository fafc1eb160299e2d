import assert from "node:assert/strict";
import { until } from "../../support/until.ts";
import { type Case, copies, say, small, variable } from "./case.ts";

export const HOOK = "/hook/declared-hook-0123456789";
export const WIDGET = "/widget/declared-widget-0123456789";
const tokenOf = (path: string) => path.split("/").at(-1);
const NEW_WIDGET = "/widget/another-widget-0123456789";
const rows = (value: number) => ({ rows: [{ kind: "counter", label: "Tests", value }] });

export const HOOKS: Record<string, Case> = {
  "hooks keep their tokens and their messages": {
    settings: () => ({ hooks: { incoming: [{ name: "ci", token: tokenOf(HOOK) }] } }),
    async begins({ installation, sides, notes, bridge }) {
      const { token } = await installation.run("hooks", "create", "deploys", "--bridge", bridge, "--json");
      notes.generated = `/hook/${token}`;
      notes.built = await installation.call("POST", HOOK, { text: "built" }, { "idempotency-key": "one" });
      await copies(sides, "built");
      notes.deployed = await until(() => installation.call("POST", notes.generated, { text: "deployed" }));
      await copies(sides, "deployed");
    },
    async stalls({ installation, sides, hold }) {
      const body = new FormData();
      body.set("text", "a report");
      body.set("file", new File([small("g.bin").bytes], "g.bin"));
      await Promise.all([hold(sides), fetch(`${await installation.daemon.url()}${HOOK}`, { method: "POST", body })]);
    },
    async goesOn({ installation: { call }, sides, notes }) {
      assert.deepEqual(await call("POST", HOOK, { text: "built" }, { "idempotency-key": "one" }), notes.built);
      await call("PATCH", `${HOOK}/messages/${notes.built.messageId}`, { text: "built and tested" });
      await call("DELETE", `${notes.generated}/messages/${notes.deployed.messageId}`);
      await call("POST", notes.generated, { text: "deployed again" });
      await copies(sides, "deployed again");
    },
    shows: { all: ["ci: built and tested", "ci: a report", "[g.bin 90bc]", "deploys: deployed again"] },
  },

  "a widget is being updated": {
    settings: () => ({ hooks: { widgets: [{ name: "build", token: tokenOf(WIDGET) }] } }),
    begins: ({ installation, sides }) => installation.call("POST", WIDGET, rows(1)).then(() => copies(sides, "Tests")),
    stalls: ({ installation, sides, hold }) => Promise.all([hold(sides), installation.call("POST", WIDGET, rows(2))]),
    async goesOn({ installation, sides }) {
      await copies(sides, (seen) => /Tests.*2/.test(seen.text));
      await installation.call("POST", WIDGET, rows(3));
    },
    shows: { all: ["build: Tests · 3 📌"], office: ["build: Tests · 3"] },
  },

  "a new widget is being pinned": {
    bridges: [["team", "community"]],
    settings: () => ({ hooks: { widgets: [{ name: "nightly", token: tokenOf(NEW_WIDGET) }] } }),
    stalls: ({ installation, sides, hold }) =>
      Promise.all([
        hold(sides, { only: ({ operation }) => operation !== "send" }),
        installation.call("POST", NEW_WIDGET, rows(1)),
      ]),
    shows: { all: ["nightly: Tests · 1 📌"] },
  },

  "an outgoing hook and an archive hear each event once": {
    bridges: [["office", "team"]],
    settings: ({ receiverUrl }) => ({
      archive: { retention: "100y" },
      hooks: { outgoing: [{ name: "audit", url: receiverUrl, proxy: variable("PROXY") }] },
    }),
    async begins(scene) {
      await say(scene, "старые договоры", scene.office, scene.team);
      await until(() => scene.platforms.receiver.heard.length === 1);
    },
    async stalls({ office, team, platforms: { receiver } }) {
      receiver.listens = false;
      for (const text of ["unheard", "also unheard"]) await office.post(text);
      await Promise.all([team.copy("also unheard"), until(() => receiver.turnedAway)]);
    },
    async goesOn({ office, notes, installation, platforms: { receiver } }) {
      const found = async () =>
        (await installation.call("GET", "/api/search?q=договор")).hits.map((hit) => JSON.stringify(hit));
      assert.match((await found()).join("\n"), /^.*старые.*$/);
      await office.edit(notes["старые договоры"], "новые договоры");
      await until(async () => /^.*новые.*$/.test((await found()).join("\n")), "the archive to take the edit");
      await until(() => receiver.heard.some(({ event }) => event === "message.updated"));
      assert.deepEqual(
        receiver.heard.map(({ data }) => data.message.content),
        ["старые договоры", "unheard", "also unheard", "новые договоры"],
      );
      assert.equal(receiver.heard[3].data.message.id, receiver.heard[0].data.message.id);
    },
    shows: { all: ["Ana: новые договоры", "Ana: unheard", "Ana: also unheard"] },
  },
};
