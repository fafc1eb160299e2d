import type { IncomingMessage, ServerResponse } from "node:http";
import { setTimeout as delay } from "node:timers/promises";
import { type WebSocket, WebSocketServer } from "ws";
import { startServer } from "../../simulators/server.ts";

export interface Entry {
  /** Counts through all of the stub's rooms, from 1. */
  readonly serial: number;
  readonly id: string;
  readonly room: number;
  readonly at: number;
  readonly fromBot: boolean;
  readonly content: Record<string, unknown>;
}

/**
 * The least of a platform that a relay can work with: people's messages, the bot's own coming back, and history.
 * Unlike a simulator it checks nothing, so that it takes little of the processor that it shares with the relay.
 */
export abstract class Stub {
  abstract readonly title: string;
  /** Its section under `accounts:`. */
  abstract readonly account: Record<string, unknown>;
  /** How long the bot waits for the answer to a send. */
  remoteMs = 0;
  onCopy: (room: number, content: string) => void = () => {};
  /** When the bot last asked for anything but events. */
  askedAt = 0;
  protected url = "";
  protected socket: WebSocket | undefined;
  protected readonly entries: Entry[] = [];
  protected readonly timelines: Entry[][];
  #server;

  constructor(rooms: number) {
    this.timelines = Array.from({ length: rooms }, () => []);
  }

  abstract roomId(room: number): string;
  /** A person writes, and `**` marks bold. */
  abstract say(room: number, text: string): void;
  protected abstract messageId(serial: number, at: number): string;
  protected abstract publish(entry: Entry): void;
  protected abstract serve(url: URL, request: IncomingMessage, response: ServerResponse): Promise<void>;
  protected connected(_socket: WebSocket): void {}

  async start(): Promise<this> {
    const sockets = new WebSocketServer({ noServer: true });
    this.#server = await startServer(
      {},
      {
        request: (request, response) => this.serve(new URL(request.url!, this.url), request, response),
        upgrade: (request, stream, head) =>
          sockets.handleUpgrade(request, stream, head, (socket) => {
            this.socket = socket.on("error", () => {});
            this.connected(socket);
          }),
      },
    );
    this.url = this.#server.url;
    return this;
  }

  close(): Promise<void> {
    return this.#server.close();
  }

  protected record(room: number, fromBot: boolean, content: Entry["content"]): Entry {
    const [serial, at] = [this.entries.length + 1, Date.now()];
    const entry = { serial, id: this.messageId(serial, at), room, at, fromBot, content };
    this.entries.push(entry);
    this.timelines[room].push(entry);
    this.publish(entry);
    return entry;
  }

  protected async takeCopy(room: number, text: string, content: Entry["content"]): Promise<Entry> {
    this.onCopy(room, text);
    if (this.remoteMs > 0) await delay(this.remoteMs);
    return this.record(room, true, content);
  }

  /** A page of a room's history, newest first, from just before the given place in its timeline. */
  protected pageBefore(room: number, end: number | undefined, limit: number) {
    const timeline = this.timelines[room];
    const start = Math.max(0, (end ?? timeline.length) - limit);
    return { page: timeline.slice(start, end).reverse(), start };
  }
}

export function answer(response: ServerResponse, body: unknown, status = 200): void {
  const json = JSON.stringify(body);
  response.writeHead(status, { "content-type": "application/json", "content-length": Buffer.byteLength(json) });
  response.end(json);
}

export function bodyOf(request: IncomingMessage): Promise<string> {
  return new Promise((resolve) => {
    const chunks: Buffer[] = [];
    request.on("data", (chunk) => chunks.push(chunk)).on("end", () => resolve(Buffer.concat(chunks).toString()));
  });
}

export const asHtml = (text: string): string => text.replace(/\*\*(.*?)\*\*/g, "<b>$1</b>");
