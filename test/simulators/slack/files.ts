import { createHash } from "node:crypto";
import type { IncomingMessage, ServerResponse } from "node:http";
import { extname } from "node:path";
import { buffer } from "node:stream/consumers";
import { type Call, hasScope, type Methods, needScope, writableChannel } from "./access.ts";
import { checkedBlocks, isStorable } from "./blocks.ts";
import { voice } from "./chat-methods.ts";
import { demand, jsonArgument } from "./errors.ts";
import type { App, Channel, Message, Workspace } from "./workspace.ts";

const LARGEST_FILE = 2 ** 30;
/** Of a larger upload only the hash is kept, so that a test's memory figure is the client's. */
const LARGEST_KEPT = 2 ** 25;
const SIGN_IN_PAGE = "<!DOCTYPE html><html><title>Slack</title><body>Sign in to your workspace</body></html>";

/** An upload carries no type: Slack works it out. */
const TYPES = {
  ".gif": "image/gif",
  ".html": "text/html",
  ".jpeg": "image/jpeg",
  ".jpg": "image/jpeg",
  ".log": "text/plain",
  ".mp3": "audio/mpeg",
  ".mp4": "video/mp4",
  ".ogg": "audio/ogg",
  ".pdf": "application/pdf",
  ".png": "image/png",
  ".txt": "text/plain",
  ".webp": "image/webp",
};

export interface StoredFile {
  id: string;
  owner: string;
  name: string;
  mimeType: string;
  size: number;
  /** Set once the bytes have arrived. */
  sha256?: string;
  bytes?: Buffer;
  completed: boolean;
  /** What Slack says of it, where that is not what it serves. */
  stated?: object;
  share?: { channel: Channel; message: Message };
}

export class FileStore {
  readonly all = new Map<string, StoredFile>();
  /** Downloads that carry the token are sent on to this URL. */
  redirect: string | undefined;
  readonly #workspace: Workspace;

  constructor(workspace: Workspace) {
    this.#workspace = workspace;
  }

  /** A person's upload. */
  add(owner: string, { name, mimeType, bytes }: { name: string; mimeType: string; bytes: Buffer }): StoredFile {
    const sha256 = createHash("sha256").update(bytes).digest("hex");
    const id = this.#workspace.newId("F");
    const file = { id, owner, name, mimeType, size: bytes.length, sha256, bytes, completed: true };
    this.all.set(id, file);
    return file;
  }

  wire({ id, owner, name, mimeType, size, stated }: StoredFile) {
    const base = `${this.#workspace.url}/files-pri/${this.#workspace.team}-${id}`;
    const slug = name.toLowerCase().replace(/[^a-z0-9.]/g, "_");
    const urls = { url_private: `${base}/${slug}`, url_private_download: `${base}/download/${slug}` };
    return { id, user: owner, name, title: name, mimetype: mimeType, size, mode: "hosted", ...urls, ...stated };
  }

  share(file: StoredFile, channel: Channel, fields, threadTs?: string, broadcast?: boolean) {
    const withFile = { subtype: "file_share", upload: true, ...fields, files: [this.wire(file)] };
    file.share = { channel, message: this.#workspace.post(channel, withFile, threadTs, broadcast) };
    return file.share.message;
  }

  remove(file: StoredFile) {
    this.all.delete(file.id);
    if (!file.share?.channel.messages.has(file.share.message.ts)) return;
    const { channel, message } = file.share;
    this.#workspace.change(channel, message, { ...message.fields, files: [{ id: file.id, mode: "tombstone" }] });
  }

  /** Takes the bytes, raw or as a form, and returns the HTTP status. */
  async receive(id: string, request: IncomingMessage) {
    const type = request.headers["content-type"] ?? "";
    const form = type.startsWith("multipart/")
      ? await new Response(await buffer(request), { headers: { "content-type": type } }).formData()
      : undefined;
    const hash = createHash("sha256");
    const chunks = [];
    let size = 0;
    for await (const chunk of form ? new Blob([...form.values()]).stream() : request) {
      hash.update(chunk);
      size += chunk.length;
      if (size <= LARGEST_KEPT) chunks.push(chunk);
    }
    const file = this.all.get(id);
    if (!file || file.completed) return 404;
    if (size !== file.size) return 400;
    file.sha256 = hash.digest("hex");
    file.bytes = size <= LARGEST_KEPT ? Buffer.concat(chunks) : undefined;
    return 200;
  }

  /** Without a good token the answer is a sign-in page, and a successful one. */
  serve(id: string, app: App | undefined, response: ServerResponse, cutShort: boolean) {
    const file = this.all.get(id);
    if (!app || app.revoked || !hasScope(app, "files:read")) {
      response.writeHead(200, { "content-type": "text/html; charset=utf-8" }).end(SIGN_IN_PAGE);
    } else if (!file?.bytes) {
      response.writeHead(404, { "content-type": "text/html" }).end("<html>Not found</html>");
    } else if (this.redirect) {
      response.writeHead(302, { location: this.redirect }).end();
    } else {
      response.writeHead(200, { "content-type": file.mimeType, "content-length": file.size });
      if (cutShort) response.write(file.bytes.subarray(0, file.size >> 1), () => response.destroy());
      else response.end(file.bytes);
    }
  }

  #complete(call: Call) {
    const { workspace, app, args } = call;
    const { quirks } = workspace;
    needScope(call, "files:write");
    const listed = jsonArgument(args.files, "invalid_arguments");
    demand(Array.isArray(listed) && listed.length === 1, "invalid_arguments");
    const file = this.all.get(listed[0].id);
    demand(file?.owner === app.id && file.sha256, "file_not_found");
    const answer = { files: [{ id: file.id, title: listed[0].title ?? file.name }] };
    if (file.completed) {
      demand(quirks.secondCompletion === "ok", quirks.secondCompletion);
      return answer;
    }
    if (file.name === quirks.unscannable) this.all.delete(file.id);
    demand(file.name !== quirks.unscannable, "internal_error");
    const channel = args.channel_id === undefined ? undefined : writableChannel(call, "files:write", args.channel_id);
    const blocks = args.initial_comment ? undefined : checkedBlocks(args.blocks, quirks.blockCharacters);
    const fields = { ...voice(call, quirks.overrideOnUpload), text: args.initial_comment ?? "", blocks };
    file.completed = true;
    if (channel && Number.isFinite(quirks.shareDelayMs)) {
      workspace.later(
        quirks.shareDelayMs,
        () => this.all.has(file.id) && this.share(file, channel, fields, args.thread_ts),
      );
    }
    return answer;
  }

  readonly methods: Methods = {
    "files.getUploadURLExternal": (call) => {
      const { workspace, app, args } = call;
      needScope(call, "files:write");
      const [name, size] = [args.filename, Number(args.length)];
      demand(name && isStorable(name) && Number.isInteger(size) && size > 0, "invalid_arguments");
      demand(size <= LARGEST_FILE, "file_upload_size_restricted");
      const id = workspace.newId("F");
      const mimeType = TYPES[extname(name).toLowerCase()] ?? "application/octet-stream";
      this.all.set(id, { id, owner: app.id, name, mimeType, size, completed: false });
      return { file_id: id, upload_url: `${workspace.url}/upload/v1/${id}` };
    },

    "files.completeUploadExternal": (call) => this.#complete(call),

    "files.info": (call) => {
      needScope(call, "files:read");
      const file = this.all.get(call.args.file ?? "");
      demand(file && (file.completed || call.workspace.quirks.showsUnfinishedUploads), "file_not_found");
      const { channel, message } = file.share ?? {};
      const shares = channel?.messages.has(message.ts)
        ? { [channel.isPrivate ? "private" : "public"]: { [channel.id]: [{ ts: message.ts }] } }
        : {};
      return { file: { ...this.wire(file), shares } };
    },

    "files.delete": (call) => {
      needScope(call, "files:write");
      const file = this.all.get(call.args.file ?? "");
      demand(file, "file_deleted");
      demand(file.owner === call.app.id, "cant_delete_file");
      this.remove(file);
      return {};
    },
  };
}
