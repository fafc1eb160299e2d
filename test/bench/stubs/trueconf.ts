import { randomUUID } from "node:crypto";
import { answer, asHtml, type Entry, Stub } from "./stub.ts";

const BOT = "bridge@video.example.org";
const PERSON = "ana@video.example.org";

export class TrueconfStub extends Stub {
  readonly title = "TrueConf";

  get account() {
    return { platform: "trueconf", url: this.url, token: "bench-token" };
  }

  roomId(room: number): string {
    return `c${String(room).padStart(39, "0")}`;
  }

  say(room: number, text: string): void {
    this.record(room, false, { text: asHtml(text), parseMode: "html" });
  }

  protected messageId(): string {
    return randomUUID();
  }

  /** A bot is not told of its own messages. */
  protected publish(entry: Entry): void {
    if (entry.fromBot) return;
    this.socket?.send(JSON.stringify({ type: 1, id: entry.serial, method: "sendMessage", payload: this.#wire(entry) }));
  }

  protected override connected(socket): void {
    socket.on("message", async (data) => {
      const { type, id, method, payload } = JSON.parse(data);
      if (type !== 1) return;
      this.askedAt = performance.now();
      socket.send(JSON.stringify({ type: 2, id, payload: await this.#call(method, payload) }));
    });
  }

  protected async serve(_url, _request, response): Promise<void> {
    answer(response, { product: { version: "5.5.3" } });
  }

  async #call(method: string, { chatId, content, count, fromMessageId }): Promise<object> {
    const room = Number(chatId?.slice(1));
    switch (method) {
      case "sendMessage":
        return { chatId, messageId: (await this.takeCopy(room, content.text, content)).id };
      case "getChatHistory": {
        const end = fromMessageId && this.timelines[room].findLastIndex(({ id }) => id === fromMessageId) + 1;
        return { messages: this.pageBefore(room, end, count).page.map((entry) => this.#wire(entry)) };
      }
      case "auth":
        return { userId: BOT };
      case "getChatByID":
        return { chatId, title: `Room ${room}`, chatType: 2 };
      case "getChatParticipant":
        return { userId: BOT, role: "user" };
      case "getUserDisplayName":
        return { displayName: "Ana" };
      default:
        throw new Error(`The TrueConf stub has no ${method}`);
    }
  }

  #wire({ serial, id, room, at, fromBot, content }: Entry) {
    return {
      chatId: this.roomId(room),
      messageId: id,
      timestamp: at,
      author: { id: fromBot ? BOT : PERSON, type: 1 },
      box: { id: serial, position: "0" },
      type: 200,
      content,
    };
  }
}
