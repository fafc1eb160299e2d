import type { Draft, Seen, Simulator } from "../simulators/world.ts";
import { readTyped } from "./markdown.ts";
import { PLATFORMS, type Platform } from "./platforms.ts";

/** Something that the visitor may not do. The message is for them. */
export class Refusal extends Error {}

export interface Post extends Pick<Draft, "replyTo" | "thread" | "file"> {
  markdown: string;
}

/** One room on one simulated platform, as one person uses it. */
export class Pane {
  readonly platform: Platform;
  readonly simulator: Simulator;
  readonly room: string;
  /** Everyone has an account everywhere, so that a mention can reach them. Name to user id. */
  readonly people: ReadonlyMap<string, string>;
  /** The user id of the one who writes here. */
  readonly me: string;
  offline = false;
  /** What was typed for each message, to edit it from. */
  readonly #typed = new Map<string, string>();

  constructor(platform: Platform, simulator: Simulator, room: string, people: ReadonlyMap<string, string>) {
    this.platform = platform;
    this.simulator = simulator;
    this.room = room;
    this.people = people;
    this.me = people.get(platform.user)!;
  }

  /** In addresses, and as the bridge's account. */
  get name(): string {
    return this.simulator.platform;
  }

  get user(): string {
    return this.platform.user;
  }

  messages(): Promise<Seen[]> {
    return this.simulator.messages(this.room);
  }

  async message(id: string): Promise<Seen> {
    const found = (await this.messages()).find((seen) => seen.id === id);
    if (!found) throw new Refusal("That message has been deleted.");
    return found;
  }

  /** Undefined for a message that cannot be edited here. */
  typed(id: string): string | undefined {
    return this.#typed.get(id);
  }

  async post({ markdown, replyTo, thread, file }: Post): Promise<string> {
    const content = this.#write(markdown, file !== undefined);
    const placement = await this.#place(replyTo, thread);
    if (file && markdown.trim() !== "" && this.name === "trueconf") {
      // A caption is a message of its own there, and can be edited like any other.
      await this.post({ markdown, replyTo, thread });
      return this.post({ markdown: "", replyTo, thread, file });
    }
    const id = await this.simulator.post(this.room, this.me, { ...content, ...placement, file });
    if (markdown.trim() !== "") this.#typed.set(id, markdown);
    return id;
  }

  async edit(id: string, markdown: string): Promise<void> {
    await this.message(id);
    if (!this.#typed.has(id)) throw new Refusal(`${this.user} can edit only the text that ${this.user} wrote here.`);
    const { text, markup } = this.#write(markdown, false);
    this.#typed.set(id, markdown);
    await this.simulator.edit(this.room, this.me, id, text, markup);
  }

  async remove(id: string): Promise<void> {
    const { sender } = await this.message(id);
    if (sender !== this.me) throw new Refusal(`${this.user} can delete only what ${this.user} wrote here.`);
    await this.simulator.remove(this.room, this.me, id);
  }

  async toggleReaction(id: string, emoji: string): Promise<void> {
    if (!this.simulator.react) throw new Refusal(`${this.platform.title} has no reactions.`);
    const { reactions } = await this.message(id);
    await this.simulator.react(this.room, this.me, id, emoji, !reactions[emoji]?.includes(this.me));
  }

  async togglePin(id: string): Promise<void> {
    if (!this.simulator.pin) throw new Refusal(`${this.platform.title} shows no pins to a bot.`);
    await this.simulator.pin(this.room, this.me, id, !(await this.message(id)).pinned);
  }

  async setOffline(offline: boolean): Promise<void> {
    this.offline = offline;
    await this.simulator.setDown(offline);
  }

  #write(markdown: string, mayBeEmpty: boolean): Pick<Draft, "text" | "markup"> {
    const tree = readTyped(markdown, this.people);
    if (tree.length === 0 && !mayBeEmpty) throw new Refusal("Write something first.");
    return this.platform.write(tree);
  }

  /** Threads have one level, and a reply to a message in a thread stays in it. */
  async #place(replyTo?: string, thread?: string): Promise<Pick<Draft, "replyTo" | "thread" | "broadcast">> {
    const target = replyTo ?? thread;
    if (target === undefined) return {};
    const parent = await this.message(target);
    if (replyTo === undefined) return { thread: parent.thread ?? target };
    if (this.platform.repliesInThreads) return { thread: parent.thread ?? target, broadcast: true };
    return { replyTo, thread: parent.thread };
  }
}

export function openPanes(): Promise<Pane[]> {
  return Promise.all(
    PLATFORMS.map(async (platform) => {
      const simulator = await platform.start();
      const people = new Map<string, string>();
      for (const { user } of PLATFORMS) people.set(user, await simulator.addPerson(user));
      return new Pane(platform, simulator, await simulator.createRoom("Launch"), people);
    }),
  );
}
