import { pipeline } from "node:stream/promises";
import { answer, bodyOf, type Entry, Stub } from "./stub.ts";

const BOT = { user: "U0BRIDGE001", bot_id: "B0BRIDGE001" };
const PERSON = "U0123456ANA";
const PING_MS = 10_000;

const roomOf = (channel: string): number => Number(channel.slice(1));

export class SlackStub extends Stub {
  readonly title = "Slack";
  #micros = 0;

  get account() {
    return { platform: "slack", bot_token: "xoxb-bench", app_token: "xapp-bench", api_url: `${this.url}/api/` };
  }

  roomId(room: number): string {
    return `C${String(room).padStart(10, "0")}`;
  }

  say(room: number, text: string, extras = {}): void {
    const elements = text
      .split("**")
      .map((run, index) => ({ type: "text", text: run, style: { bold: index % 2 > 0 } }));
    const blocks = [{ type: "rich_text", block_id: "Zx1", elements: [{ type: "rich_text_section", elements }] }];
    this.record(room, false, { text: text.replaceAll("**", "*"), blocks, ...extras });
  }

  /** What makes a message carry a file of this size. */
  file(size: number) {
    const file = { id: "F0123456789", name: "disk.img", mimetype: "application/octet-stream", size };
    return { subtype: "file_share", files: [{ ...file, url_private_download: `${this.url}/files/${size}` }] };
  }

  protected messageId(_serial: number, at: number): string {
    this.#micros = Math.max(this.#micros + 1, at * 1000);
    return String(this.#micros).replace(/\d{6}$/, ".$&");
  }

  protected publish(entry: Entry): void {
    const event = { ...messageOf(entry), channel: this.roomId(entry.room), event_ts: entry.id };
    const payload = { type: "event_callback", team_id: "T0123456789", event };
    this.socket?.send(JSON.stringify({ type: "events_api", envelope_id: `e${entry.serial}`, payload }));
  }

  protected override connected(socket): void {
    const pings = setInterval(() => socket.ping(), PING_MS);
    socket.on("close", () => clearInterval(pings));
    socket.send(JSON.stringify({ type: "hello", num_connections: 1 }));
  }

  protected async serve({ pathname }, request, response): Promise<void> {
    const [, area, name] = pathname.split("/");
    if (area === "files") return pipeline(zeros(Number(name)), response);
    this.askedAt = performance.now();
    const form = Object.fromEntries(new URLSearchParams(await bodyOf(request)));
    answer(response, { ok: true, ...(await this.#call(name, form)) });
  }

  async #call(method: string, form: Record<string, string>): Promise<object> {
    const channel = (id: string) => ({ id, name: id.toLowerCase(), is_member: true });
    switch (method) {
      case "chat.postMessage": {
        const { text, username, blocks } = form;
        const content = { text, username, blocks: blocks && JSON.parse(blocks) };
        const entry = await this.takeCopy(roomOf(form.channel), text, content);
        return { channel: form.channel, ts: entry.id, message: messageOf(entry) };
      }
      case "conversations.history": {
        const end = form.cursor ? Number(form.cursor) : undefined;
        const { page, start } = this.pageBefore(roomOf(form.channel), end, Number(form.limit));
        return { messages: page.map(messageOf), response_metadata: { next_cursor: start > 0 ? String(start) : "" } };
      }
      case "auth.test":
        return { team_id: "T0123456789", user_id: BOT.user, bot_id: BOT.bot_id };
      case "apps.connections.open":
        return { url: this.url.replace("http", "ws") };
      case "conversations.info":
        return { channel: channel(form.channel) };
      case "users.conversations":
        return { channels: this.timelines.map((_, room) => channel(this.roomId(room))) };
      case "users.info":
        return { user: { id: form.user, profile: { display_name: "Ana" } } };
      default:
        throw new Error(`The Slack stub has no ${method}`);
    }
  }
}

const messageOf = ({ id, fromBot, content }: Entry) => ({
  type: "message",
  ts: id,
  ...(fromBot ? { ...BOT, subtype: "bot_message" } : { user: PERSON }),
  ...content,
});

function* zeros(size: number): Generator<Buffer> {
  const chunk = Buffer.alloc(2 ** 20);
  for (let left = size; left > 0; left -= chunk.length) yield chunk.subarray(0, left);
}
