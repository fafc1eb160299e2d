import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import type { Seen } from "../simulators/world.ts";
import { chatspan, startDaemon } from "../support/daemon.ts";
import { openSide } from "../support/side.ts";
import { until } from "../support/until.ts";
import type { Home } from "./fixtures.ts";
import type { Platforms } from "./platforms.ts";

const PATIENCE_MS = 60_000;

/** One build at work on one home. `main` is its entry point; omitted, the current build's. */
export function operate(home: Home, main?: string) {
  const installation = {
    home,
    daemon: undefined as Awaited<ReturnType<typeof startDaemon>> | undefined,
    attempt: (...args: string[]) => chatspan([...args, "-c", home.file], { main }),
    /** What a command prints. It must succeed. */
    async run(...args: string[]) {
      const { code, stdout, stderr } = await installation.attempt(...args);
      assert.equal(code, 0, `chatspan ${args.join(" ")}: ${stderr}`);
      return args.includes("--json") ? JSON.parse(stdout) : stdout;
    },
    async start() {
      installation.daemon = await startDaemon(home.file, { main });
      await installation.daemon.ready();
    },
    adminToken: () => readFileSync(join(home.folder, "data", "admin-token"), "utf8").trim(),
    async request(method: string, path: string, body?: object, headers = {}) {
      const authorization = path.startsWith("/api/") && { authorization: `Bearer ${installation.adminToken()}` };
      return fetch(`${await installation.daemon!.url()}${path}`, {
        method,
        headers: { ...(body && { "content-type": "application/json" }), ...authorization, ...headers },
        body: body && JSON.stringify(body),
      });
    },
    /** The answer to a request, which must succeed. */
    async call(method: string, path: string, body?: object, headers?: object) {
      const response = await installation.request(method, path, body, headers);
      const text = await response.text();
      assert.equal(response.status, 200, `${method} ${path}: ${text}`);
      return JSON.parse(text);
    },
    async drained() {
      let status;
      const isEmpty = async () => {
        status = await installation.call("GET", "/api/status");
        return status.queued === 0;
      };
      await until(isEmpty, "the queues to drain", PATIENCE_MS).catch((error) => {
        const rooms = status.accounts.flatMap((account) => account.rooms).filter((room) => room.queued > 0);
        throw new Error(`${error.message}: ${JSON.stringify(rooms)}`);
      });
    },
  };
  return installation;
}

export type Installation = ReturnType<typeof operate>;

const PLATFORM_OF = { office: "trueconf", team: "slack", annex: "slack", community: "matrix", ghosts: "matrix" };

export const worldOf = (platforms: Platforms, account: string) => platforms[PLATFORM_OF[account]];

/** A room that exists already, with one of the story's people in it. */
export function sideOf(platforms: Platforms, people, account: string, room: string) {
  const world = worldOf(platforms, account);
  const known = { createRoom: async () => room, addPerson: async () => people[world.platform] };
  return openSide({ ...world, ...known }, account, "");
}

const LATE = /\(sent [^)]*\) ?/;
const TALLY = /⤷ (\S+) (\d+)$/;

/**
 * A room as its readers see it, in the same form on every platform. Late marks are left out, and so is the one line
 * that may announce a file.
 */
export async function linesOf({ world, room }): Promise<string[]> {
  const messages: Seen[] = await world.messages(room);
  return messages.flatMap((seen, index) => {
    const text = seen.text.replace(LATE, "").replace(/\s+/g, " ").trim();
    const next = messages[index + 1]?.file;
    if (next && text.endsWith(`📎 ${next.name}`)) return [];
    const parent = messages.findIndex(({ id }) => id === (seen.thread ?? seen.replyTo));
    const words = [
      parent >= 0 && `↩${parent}`,
      (!seen.fromBridge || world.platform === "slack") && `${seen.shownName}:`,
      text.replace(TALLY, (_, emoji, count) => `+${emoji.repeat(count)}`),
      ...Object.entries(seen.reactions).map(([emoji, by]) => `+${emoji.repeat(by.length)}`),
      seen.pinned && "📌",
    ];
    const line = words.filter(Boolean).join(" ");
    if (!seen.file) return [line];
    return [...(text && !seen.fromBridge ? [line] : []), `[${seen.file.name} ${seen.file.sha256.slice(0, 4)}]`];
  });
}
