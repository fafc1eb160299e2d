import { open } from "node:fs/promises";
import { request } from "undici";
import { z } from "zod";
import type { FileInfo } from "../../src/envelope/events.ts";
import { Failure } from "../../src/envelope/failure.ts";
import type { Json, MessageId } from "../../src/envelope/ids.ts";
import type { Action, FilePart, LocalFile, Placement, Sent } from "../../src/envelope/outgoing.ts";
import { cleanText } from "../../src/format/characters.ts";
import { plain } from "../../src/format/tree.ts";
import { missingScope } from "./account.ts";
import { content, override, signed } from "./compose.ts";
import type { Context } from "./context.ts";
import type { Echoes } from "./echoes.ts";
import { harmless, hasCode, hasKind, ignoring, passingFailure, recast } from "./errors.ts";
import { anything, fileAnswer, word } from "./schemas.ts";

const LARGEST_FILE = 2 ** 30;
const LONGEST_POLL_MS = 8000;
/** These are about the file or its caption, so they cannot mean that the upload was completed before. */
const PLAIN_REFUSALS = ["file_type_not_allowed", "file_upload_size_restricted", "invalid_blocks", "missing_scope"];

const slot = z.object({ file_id: word, upload_url: z.url({ protocol: /^https?$/ }) });
const idOf = (part: FilePart): string => word.parse(part.upload);
const nameOf = (file: FileInfo): string => cleanText(file.name).trim() || "file";

/** Our files. Slack completes an upload only once, so its id guards against a second copy. */
export class Uploads {
  readonly #context: Context;
  readonly #echoes: Echoes;

  constructor(context: Context, echoes: Echoes) {
    this.#context = context;
    this.#echoes = echoes;
  }

  objection({ size }: FileInfo): string | undefined {
    if (this.#context.api.lacks("files:write")) return missingScope("files:write").reason;
    if (size === 0) return "Slack does not take empty files";
    return size !== undefined && size > LARGEST_FILE ? "Slack takes files of up to 1 GB" : undefined;
  }

  /** Resolves to the file's id. */
  async upload(file: LocalFile, signal: AbortSignal): Promise<Json> {
    const { api, host, timing } = this.#context;
    const args = { filename: nameOf(file), length: file.size };
    const { file_id, upload_url } = await api.read("files.getUploadURLExternal", args, slot, signal);
    const handle = await open(file.path).catch(() => {
      throw new Failure("retry", "the spooled file could not be read");
    });
    try {
      const { statusCode, headers, body } = await request(upload_url, {
        method: "POST",
        headers: { "content-type": "application/octet-stream", "content-length": String(file.size) },
        body: handle.createReadStream(),
        dispatcher: host.network.dispatcher,
        headersTimeout: timing.silenceMs,
        bodyTimeout: timing.silenceMs,
        signal,
      });
      await body.dump();
      if (statusCode === 200) return file_id;
      throw (
        passingFailure(statusCode, headers["retry-after"]) ??
        new Failure("refused", `Slack did not take the file (HTTP ${statusCode})`)
      );
    } catch (error) {
      throw harmless(error);
    } finally {
      await handle.close();
    }
  }

  /** Slack shows a file some time after it has answered. Returning before then would let the next message overtake. */
  async send(part: FilePart, { thread }: Placement, action: Action): Promise<Sent> {
    const id = idOf(part);
    const args = {
      files: [{ id, title: nameOf(part.file) }],
      channel_id: action.room,
      thread_ts: thread?.root,
      // Not every workspace honours an override on a file, and this one cannot be put right afterwards.
      ...(part.author && { blocks: content(signed({ ...part, body: plain(nameOf(part.file)) }), action.key).blocks }),
      ...(!this.#context.api.lacks("chat:write.customize") && override(part.author)),
    };
    const refusal = await this.#context.api.write("files.completeUploadExternal", args, anything, action.signal).then(
      () => undefined,
      (error: unknown) => {
        // Which error a second completion gets is not documented, so only the wait can tell.
        if (hasKind(error, "refused", "gone") && mayBeRepeat(error)) return error.reason;
        throw error;
      },
    );
    const shown = await this.#awaitShare(part, action).catch((error: unknown) => {
      throw recast("unknown", error);
    });
    if (shown) return sent(shown, id);
    // Withdrawn, so that it cannot turn up after it has been reported as undelivered.
    await this.remove(id, action.signal);
    throw new Failure("refused", refusal ?? "Slack took the file but never showed it");
  }

  /**
   * After "absent" the file is uploaded afresh, so a file that Slack knows and has not shown yet is not absent.
   * It is seen through under its own id, which cannot be shared twice.
   */
  async find(part: FilePart, placement: Placement, action: Action): Promise<Sent | "absent"> {
    const id = idOf(part);
    const echo = await this.#echoes.wait(id, this.#context.settings.settle_time * 1000, action.signal);
    const share = echo ?? (await this.#askForShare(id, action));
    if (!share) return "absent";
    return share.ts ? sent(share.ts, id) : this.send(part, placement, action);
  }

  async remove(id: string, signal: AbortSignal): Promise<void> {
    await this.#context.api
      .write("files.delete", { file: id }, anything, signal)
      .catch(ignoring("file_deleted", "file_not_found"));
  }

  async #awaitShare(part: FilePart, action: Action): Promise<MessageId | undefined> {
    const { timing, host } = this.#context;
    const id = idOf(part);
    const deadline = host.clock.now() + timing.shareMs + (part.file.size / 1e6) * timing.shareMsPerMb;
    for (let pause = timing.sharePollMs; ; pause = Math.min(pause * 2, LONGEST_POLL_MS)) {
      const shown = (await this.#echoes.wait(id, pause, action.signal)) ?? (await this.#askForShare(id, action));
      if (shown?.ts || host.clock.now() >= deadline) return shown?.ts;
    }
  }

  /** Undefined when Slack has no such file; without a `ts` while it is not known to be shown. */
  #askForShare(id: string, { room, signal }: Action): Promise<{ ts?: MessageId } | undefined> {
    return this.#context.api.read("files.info", { file: id }, fileAnswer, signal, "urgent").then(
      ({ file: { shares } }) => (shares?.public?.[room] ?? shares?.private?.[room])?.[0] ?? {},
      (error: unknown) => (hasCode(error, "missing_scope") ? {} : ignoring("file_not_found", "file_deleted")(error)),
    );
  }
}

const mayBeRepeat = (error: Failure): boolean => !hasCode(error, ...PLAIN_REFUSALS);

/** Deleting a message leaves its file in Slack, so the file's id is kept with it. */
const sent = (id: MessageId, file: string): Sent => ({ id, sender: file });
