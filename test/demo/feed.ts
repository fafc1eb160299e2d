import type { ServerResponse } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import type { Bridge } from "./bridge.ts";
import type { Pane } from "./pane.ts";
import { timeline } from "./timeline.ts";

const POLL_MS = 400;
const GATHER_MS = 15;

/** Server-sent events. Each holds the whole of one pane or of the status, so a page needs only the latest. */
export class Feed {
  readonly #pages = new Set<ServerResponse>();
  readonly #latest = new Map<string, string>();
  readonly #stale = new Set<Pane>();

  constructor(panes: readonly Pane[], bridge: Bridge) {
    for (const pane of panes) {
      pane.simulator.onChange(() => this.refresh(pane));
      this.refresh(pane);
    }
    void this.#poll(bridge);
  }

  add(page: ServerResponse): void {
    page.writeHead(200, { "content-type": "text/event-stream", "cache-control": "no-store" });
    page.write(["retry: 1000\n\n", ...this.#latest.values()].join(""));
    this.#pages.add(page);
    page.on("close", () => this.#pages.delete(page));
  }

  async refresh(pane: Pane): Promise<void> {
    if (this.#stale.has(pane)) return;
    this.#stale.add(pane);
    await delay(GATHER_MS);
    this.#stale.delete(pane);
    const { name, user, offline, people, platform } = pane;
    const others = [...people.keys()].filter((person) => person !== user);
    const { title, roomTitle } = platform;
    this.#publish(name, "pane", { name, title, roomTitle, user, others, offline, rows: await timeline(pane) });
  }

  async #poll(bridge: Bridge): Promise<never> {
    for (;;) {
      if (this.#pages.size > 0) this.#publish("status", "status", await bridge.status());
      await delay(POLL_MS);
    }
  }

  #publish(subject: string, event: string, data: object): void {
    const frame = `event: ${event}\ndata: ${JSON.stringify(data)}\n\n`;
    if (this.#latest.get(subject) === frame) return;
    this.#latest.set(subject, frame);
    for (const page of this.#pages) page.write(frame);
  }
}
