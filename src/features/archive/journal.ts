import type { Journal, Report } from "../../envelope/adapter.ts";
import type { Json } from "../../envelope/ids.ts";
import { cleanName } from "../../format/names.ts";
import { writeText } from "../../format/text.ts";
import type { AdapterParts } from "../../relay/accounts/definition.ts";
import { fileName } from "../../relay/plan/wording.ts";
import { type Entry, record } from "../../store/archive.ts";

const LONGEST_NAME = 80;

/** One bridge's archive. It lives here and not among the adapters, since it writes to our own database. */
export function archiveJournal({ store, topology }: AdapterParts, bridge: string, retention: number): Journal {
  function entryFor({ event, message, account, acceptedAt }: Report): Entry | undefined {
    const { id: messageId, writtenAt } = message;
    if (event.kind === "delete") return { kind: "delete", messageId };
    if (event.kind === "edit")
      return { kind: "edit", messageId, body: writeText(event.body), editedAt: acceptedAt, fileIds: event.fileIds };
    const expiresAt = writtenAt + retention;
    if (event.kind !== "post" || expiresAt < acceptedAt) return undefined;
    return {
      kind: "post",
      messageId,
      writtenAt,
      expiresAt,
      platform: topology.roomsOf(account)[0]?.platform ?? "",
      authorId: event.author.id,
      authorName: cleanName(event.author.name, LONGEST_NAME),
      body: [writeText(event.body), event.location?.title].filter(Boolean).join("\n"),
      files: event.files?.map((file) => ({ id: file.id, name: fileName(file) })) ?? [],
    };
  }

  return {
    entries(report) {
      const entry = entryFor(report);
      return entry ? [entry satisfies Json] : [];
    },
    // Fenced like any commit, so that an instance that was frozen cannot undo its successor's work.
    async write(entry) {
      await store.commit({ statements: [await store.run(record(bridge, entry as Entry))] });
    },
  };
}
