import { hash } from "node:crypto";
import type { ServerResponse } from "node:http";
import { answer, asHtml, bodyOf, type Entry, Stub } from "./stub.ts";

const BOT = "@bridge:example.org";
const PERSON = "@ana:example.org";

const roomOf = (id: string): number => Number(/\d+/.exec(id)![0]);

export class MatrixStub extends Stub {
  readonly title = "Matrix";
  /** While true, every send is told to come back later. */
  limiting = false;
  uploadedBytes = 0;
  #poll: { since: number; response: ServerResponse; timer: NodeJS.Timeout } | undefined;
  #waking = false;

  get account() {
    return { platform: "matrix", url: this.url, access_token: "syt_bench" };
  }

  roomId(room: number): string {
    return `!${String(room).padStart(18, "0")}:example.org`;
  }

  say(room: number, text: string): void {
    const html = { format: "org.matrix.custom.html", formatted_body: asHtml(text) };
    this.record(room, false, { msgtype: "m.text", body: text, ...html });
  }

  protected messageId(serial: number): string {
    return `$${hash("sha256", String(serial), "base64url")}`;
  }

  /** What happens in one turn of the event loop goes into one sync. */
  protected publish(): void {
    if (this.#waking) return;
    this.#waking = true;
    setImmediate(() => {
      this.#waking = false;
      if (this.#poll && this.#poll.since < this.entries.length) this.#answerPoll();
    });
  }

  protected async serve({ pathname, searchParams: query }, request, response): Promise<void> {
    const [name, id, action, type] = pathname.split("/").slice(4).map(decodeURIComponent);
    if (name === "sync") return this.#sync(query, response);
    this.askedAt = performance.now();
    if (action === "send") {
      const content = JSON.parse(await bodyOf(request));
      if (this.limiting) return answer(response, { errcode: "M_LIMIT_EXCEEDED", retry_after_ms: 500 }, 429);
      return answer(response, { event_id: (await this.takeCopy(roomOf(id), content.body, content)).id });
    }
    if (name === "upload") {
      for await (const chunk of request) this.uploadedBytes += chunk.length;
      return answer(response, { content_uri: "mxc://example.org/file" });
    }
    if (action === "state" && type === "m.room.encryption") return answer(response, { errcode: "M_NOT_FOUND" }, 404);
    if (action === "state") return answer(response, [member(BOT, "Bridge"), member(PERSON, "Ana")]);
    if (action === "messages") return answer(response, this.#messages(roomOf(id), query));
    if (name === "joined_rooms") return answer(response, { [name]: this.timelines.map((_, at) => this.roomId(at)) });
    if (id === "whoami") return answer(response, { user_id: BOT });
    if (id === "config") return answer(response, {});
    throw new Error(`The Matrix stub has no ${pathname}`);
  }

  /** A token is the serial of the last event before it. */
  #sync(query: URLSearchParams, response: ServerResponse): void {
    const since = Number(query.get("since") ?? this.entries.length);
    clearTimeout(this.#poll?.timer);
    const timer = setTimeout(() => this.#answerPoll(), Number(query.get("timeout"))).unref();
    this.#poll = { since, response, timer };
    if (since < this.entries.length) this.#answerPoll();
  }

  #answerPoll(): void {
    const { since, response, timer } = this.#poll!;
    this.#poll = undefined;
    clearTimeout(timer);
    const rooms = [...Map.groupBy(this.entries.slice(since), (entry) => entry.room)].map(([room, entries]) => [
      this.roomId(room),
      { timeline: { events: entries.map(eventOf) } },
    ]);
    answer(response, { next_batch: String(this.entries.length), rooms: { join: Object.fromEntries(rooms) } });
  }

  #messages(room: number, query: URLSearchParams) {
    const [from, to] = ["from", "to"].map((key) => (query.has(key) ? Number(query.get(key)) : undefined));
    const forwards = query.get("dir") === "f";
    const [after = 0, upTo = Infinity] = forwards ? [from, to] : [to, from];
    const range = this.timelines[room].filter(({ serial }) => serial > after && serial <= upTo);
    const page = (forwards ? range : range.reverse()).slice(0, Number(query.get("limit")));
    const end = page.length < range.length ? String(page.at(-1)!.serial - (forwards ? 0 : 1)) : undefined;
    return { chunk: page.map(eventOf), end };
  }
}

const eventOf = ({ id, at, fromBot, content }: Entry) => ({
  type: "m.room.message",
  event_id: id,
  sender: fromBot ? BOT : PERSON,
  origin_server_ts: at,
  content,
});

const member = (user: string, displayname: string) => ({
  type: "m.room.member",
  event_id: `$${displayname}`,
  sender: user,
  state_key: user,
  origin_server_ts: 0,
  content: { membership: "join", displayname },
});
