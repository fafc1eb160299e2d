import { open } from "node:fs/promises";
import { z } from "zod";
import type { FileInfo } from "../../src/envelope/events.ts";
import { Failure, isFailure } from "../../src/envelope/failure.ts";
import type { Json, MessageId, RoomId } from "../../src/envelope/ids.ts";
import type { Action, FilePart, LocalFile, Placement, Sent } from "../../src/envelope/outgoing.ts";
import { cleanText } from "../../src/format/characters.ts";
import { plain } from "../../src/format/tree.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { type Context, missingScope } from "./account.ts";
import { type Arguments, textOf } from "./api.ts";
import { content, override, signed } from "./compose.ts";
import type { Echoes } from "./echoes.ts";
import { doubtful, harmless, ignoring, passingFailure, SlackFailure } from "./errors.ts";
import { PendingUploads } from "./pending-uploads.ts";
import { anything, fileAnswer, word } from "./schemas.ts";

const LARGEST_FILE = 2 ** 30;
const LONGEST_POLL_MS = 8000;
/** How often one action's file may be uploaded in vain. */
const MOST_UPLOADS = 3;
/** These are about the file or its caption, so they cannot mean that the upload was completed before. */
const PLAIN_REFUSAL = /file_type|file_upload|^(invalid_blocks|missing_scope)$/;

const NEVER_SHOWN = "Slack took the file but never showed it";

/** Without a `ts` while the file is not known to be shown. */
type Share = { readonly ts?: MessageId };

const slot = z.object({ file_id: word, upload_url: z.url({ protocol: /^https?$/ }) });
const idOf = (part: FilePart): string => word.parse(part.upload);
const nameOf = (file: FileInfo): string => cleanText(file.name).trim() || "file";

/** Our files. Slack completes an upload only once, so its id guards against a second copy. */
export function createUploads({ api, host, settings, timing }: Context, echoes: Echoes) {
  const pending = new PendingUploads();

  async function remove(id: string, signal: AbortSignal): Promise<void> {
    await api.write("files.delete", { file: id }, anything, signal).catch(ignoring("file_deleted", "file_not_found"));
  }

  async function transfer(file: LocalFile, url: string, signal: AbortSignal): Promise<void> {
    const handle = await open(file.path).catch(() => {
      throw new Failure("retry", "the spooled file could not be read");
    });
    const deadline = new Deadline(timing.silenceMs, signal);
    deadline.allowFor(file.size);
    try {
      const form = { "content-type": "application/octet-stream", "content-length": String(file.size) };
      const options = { method: "POST", headers: form, body: handle.createReadStream() };
      const { statusCode, headers, body } = await api.exchange(url, options, deadline);
      const isPage = /^\s*</.test(await textOf(body));
      if (statusCode === 200 && !isPage) return;
      const reason = `Slack did not take the file (${statusCode === 200 ? "a web page came back" : `HTTP ${statusCode}`})`;
      if (statusCode === 413) throw new Failure("refused", reason);
      const outage = isPage ? "likely" : undefined;
      throw passingFailure(statusCode, headers["retry-after"]) ?? new Failure("retry", reason, { outage });
    } catch (error) {
      throw harmless(error);
    } finally {
      deadline.clear();
      await handle.close();
    }
  }

  /**
   * Slack shows a file some time after it has answered, and returning before then would let the next message overtake.
   * A failure is returned where Slack has answered about this very file, and thrown where nothing has been learnt.
   */
  async function shareFile(part: FilePart, placement: Placement, action: Action): Promise<Sent | Failure> {
    const id = idOf(part);
    const error = await complete(part, placement, action);
    // Which error a second completion gets is not documented, so only the wait can tell.
    const mayBeTaken = pending.answered(id, error?.code ?? null) && !PLAIN_REFUSAL.test(error?.code ?? "");
    if (error && !mayBeTaken) {
      if (error.kind === "gone") return spent(id, error, action);
      if (error.kind === "refused") pending.close(id);
      return error;
    }
    try {
      if (error && !(await look(id, action))) return spent(id, error, action);
      const shown = await awaitShare(part, action);
      if (shown) return asSent(shown, id);
      // Withdrawn, so that it cannot turn up after it has been reported as undelivered.
      await remove(id, action.signal).catch((failure: unknown) => {
        if (!isFailure(failure, "refused")) throw failure;
      });
    } catch (failure) {
      throw doubtful(failure);
    }
    pending.waste(id, action.key);
    return new Failure("refused", error?.reason ?? NEVER_SHOWN);
  }

  /** Resolves to Slack's objection to this upload, if it has one. */
  async function complete(
    part: FilePart,
    { thread, trail }: Placement,
    action: Action,
  ): Promise<SlackFailure | undefined> {
    const id = idOf(part);
    const caption = signed({ ...part, body: plain(nameOf(part.file)) });
    const args: Arguments<"files.completeUploadExternal"> = {
      files: [{ id, title: nameOf(part.file) }],
      channel_id: action.room,
      ...(thread && { thread_ts: thread.root }),
      // Not every workspace honours an override on a file, and this one cannot be put right afterwards.
      ...(part.author && { blocks: content(caption, { key: action.key, trail }).blocks }),
      ...(!api.lacks("chat:write.customize") && override(part.author)),
    };
    try {
      await api.write("files.completeUploadExternal", args, anything, action.signal);
      return undefined;
    } catch (error) {
      pending.keep(id);
      if (error instanceof SlackFailure && !error.outage && /^(refused|gone|unknown)$/.test(error.kind)) return error;
      if (isFailure(error, "unknown")) pending.answered(id, null);
      throw error;
    }
  }

  /** Slack has forgotten the upload, as it may after a failed completion. */
  function spent(id: string, { reason }: Failure, { key }: Action): Failure {
    return new Failure(pending.waste(id, key) < MOST_UPLOADS ? "retry" : "refused", reason);
  }

  /** Deleting a message leaves its file in Slack, so the file's id is kept with it. */
  function asSent(id: MessageId, file: string): Sent {
    pending.close(file);
    return { id, sender: file };
  }

  async function look(id: string, action: Action): Promise<Share | undefined> {
    const echo = await echoes.wait(id, settings.settle_time * 1000, action.signal);
    return echo ?? askForShare(id, action);
  }

  async function awaitShare(part: FilePart, action: Action): Promise<MessageId | undefined> {
    const id = idOf(part);
    const deadline = host.clock.monotonic() + timing.shareMs + (part.file.size / 1e6) * timing.shareMsPerMb;
    for (let pause = timing.sharePollMs; ; pause = Math.min(pause * 2, LONGEST_POLL_MS)) {
      const shown = (await echoes.wait(id, pause, action.signal)) ?? (await askForShare(id, action));
      if (shown?.ts || host.clock.monotonic() >= deadline) return shown?.ts;
    }
  }

  /** Undefined when Slack has no such file. Where it will not say, only the echo can. */
  function askForShare(id: string, { room, signal }: Action): Promise<Share | undefined> {
    return api.read("files.info", { file: id }, fileAnswer, signal, "urgent").then(
      ({ file: { shares } }) => (shares?.public?.[room] ?? shares?.private?.[room])?.[0] ?? {},
      (error: unknown) => (isFailure(error, "refused") ? {} : ignoring("file_not_found", "file_deleted")(error)),
    );
  }

  return {
    remove,
    objection({ size }: FileInfo): string | undefined {
      if (api.lacks("files:write")) return missingScope("files:write").reason;
      if (size === 0) return "Slack does not take empty files";
      return size !== undefined && size > LARGEST_FILE ? "Slack takes files of up to 1 GB" : undefined;
    },

    /** Resolves to the file's id. */
    async upload(room: RoomId, file: LocalFile, signal: AbortSignal): Promise<Json> {
      const spare = pending.spare(room, file);
      if (spare !== undefined) return spare;
      const args = { filename: nameOf(file), length: file.size };
      const { file_id, upload_url } = await api.read("files.getUploadURLExternal", args, slot, signal);
      await transfer(file, upload_url, signal);
      pending.issued(file_id, room, file);
      return file_id;
    },

    async send(part: FilePart, placement: Placement, action: Action): Promise<Sent> {
      if (pending.wasted(action.key) >= MOST_UPLOADS) throw new Failure("refused", NEVER_SHOWN);
      const outcome = await shareFile(part, placement, action);
      if (outcome instanceof Failure) throw outcome;
      return outcome;
    },

    /**
     * After "absent" the file may be uploaded afresh, so a file that Slack knows and has not shown yet is not absent.
     * It is seen through under its own id, which cannot be shared twice.
     */
    async find(part: FilePart, placement: Placement, action: Action): Promise<Sent | "absent"> {
      const share = await look(idOf(part), action);
      if (!share) return "absent";
      if (share.ts) return asSent(share.ts, idOf(part));
      const outcome = await shareFile(part, placement, action);
      return outcome instanceof Failure ? "absent" : outcome;
    },
  };
}

/** A copy's `sender` is its file's id, or the user of an earlier app. */
export const fileIn = ({ sender }: Sent): string | undefined => (sender?.startsWith("F") ? sender : undefined);
