import { hash, randomUUID } from "node:crypto";
import { readSlackMessage } from "../../../adapters/slack/dialect/read.ts";
import { readTrueconf } from "../../../adapters/trueconf/dialect.ts";
import { fetchFiles } from "../../../adapters/webhook/attachments.ts";
import { decodeBody } from "../../../adapters/webhook/body.ts";
import { invalid, Rejection, unknownToken } from "../../../adapters/webhook/rejection.ts";
import { github } from "../../../adapters/webhook/services/github.ts";
import { jira } from "../../../adapters/webhook/services/jira.ts";
import { type Header, isProven } from "../../../adapters/webhook/services/service.ts";
import { telegram } from "../../../adapters/webhook/services/telegram.ts";
import { HOOK_ROOM, type Push } from "../../../adapters/webhook/settings.ts";
import { type HookMessage, readMessage } from "../../../adapters/webhook/shapes/message.ts";
import { drawRows, readRows } from "../../../adapters/webhook/shapes/widget.ts";
import type { Author } from "../../envelope/events.ts";
import type { Clock } from "../../envelope/host.ts";
import { type Json, type MessageId, messageId, userId } from "../../envelope/ids.ts";
import { MAX_LINK_LENGTH } from "../../format/links.ts";
import { cleanName } from "../../format/names.ts";
import { isBlank, type RichText } from "../../format/tree.ts";
import { giveWay, whenFree } from "../../lib/event-loop.ts";
import { type Resolve, webAddress } from "../../lib/public-web.ts";
import { inTransaction, type Runner } from "../../store/db.ts";
import { addHookPost, changeHookPost, generatedHookWith, type HookPost, hookPost } from "../../store/hooks.ts";
import { addToInbox } from "../../store/inbox.ts";
import type { Ticket } from "./read-body.ts";
import type { Hook } from "./registry.ts";
import type { Limits } from "./settings.ts";

const LONGEST_NAME = 80;
const LONGEST_FILE_NAME = 200;
const DIALECTS = { slack: readSlackMessage, trueconf: readTrueconf };
const SERVICES = new Map(Object.entries({ github, jira, telegram }));

/** A request that has been admitted. */
export interface Call {
  readonly hook: Hook;
  readonly account: string;
  readonly store: Runner;
  readonly clock: Clock;
  readonly limits: Limits;
  readonly resolve: Resolve | undefined;
  readonly bytes: Buffer;
  readonly header: Header;
  readonly ticket: Ticket;
}

export async function post(call: Call, asSlack: boolean): Promise<MessageId> {
  const key = call.header("Idempotency-Key");
  const id = idOf(call, key === undefined ? randomUUID() : `key ${key}`);
  if (key !== undefined && (await find(call, id))) return id;
  const said = await read(call, asSlack);
  if (isBlank(said.body) && said.files.length === 0) {
    throw invalid("text", "a post needs text, content, an embed or a file", "no_text");
  }
  if (said.files.length > call.limits.max_attachments) {
    throw invalid("attachments", `a post may have at most ${call.limits.max_attachments}`, "too_many_attachments");
  }
  if (said.thread && !(await find(call, said.thread))) throw invalid("threadId", "is not a message of this hook");
  await publish(call, id, said);
  return id;
}

/** Undefined for an event that is not shown. */
export async function postFromService(call: Call, name: string): Promise<MessageId | undefined> {
  const { hook, bytes, header } = call;
  const service = SERVICES.get(name);
  if (!service) throw new Rejection(404, `must be one of slack, ${[...SERVICES.keys()].join(", ")}`, "service");
  const secret = hook.declaration?.kind === "incoming" ? hook.declaration.secret : undefined;
  if (secret !== undefined && !isProven(service, secret, bytes, header)) {
    throw new Rejection(401, "is missing, or does not match this hook's secret", service.proof);
  }
  const { json } = await decodeBody(bytes, header("Content-Type"));
  const told = await whenFree(() => service.read(json, header));
  if (!told || isBlank(told.body)) return undefined;
  const id = idOf(call, told.key === undefined ? randomUUID() : `${name} ${told.key}`);
  if (told.isEdit && (await revise(call, id, told.body))) return id;
  const answered = told.answers && (await find(call, idOf(call, `${name} ${told.answers}`)));
  await publish(call, id, { ...told, files: [] }, answered ? messageId(answered.id) : undefined);
  return id;
}

export async function edit(call: Call, id: string): Promise<string> {
  if (!(await find(call, id))) throw unknownMessage();
  const { body, files } = await read(call, false);
  if (files.length > 0) throw invalid("attachments", "an edit changes only the text");
  if (isBlank(body)) throw invalid("text", "an edit needs text, content or an embed");
  if (!(await revise(call, messageId(id), body))) throw unknownMessage();
  return id;
}

export async function remove(call: Call, id: string): Promise<string> {
  const deletion: Recording = async (store) => {
    const known = await store.run(changeHookPost(call.hook.id, id, call.clock.now(), { deleted: true }));
    return known && [{ kind: "delete", room: HOOK_ROOM, at: known.changedAt, target: messageId(id) }];
  };
  if (!(await find(call, id)) || !(await submit(call, deletion))) throw unknownMessage();
  return id;
}

/** A snapshot is a post and an edit at once. The relay takes the post if it has none, and the edit if it differs. */
export async function showSnapshot(call: Call): Promise<object> {
  const rows = readRows((await decodeBody(call.bytes, call.header("Content-Type"))).json);
  const id = idOf(call, "snapshot");
  const row = newPost(call, id);
  const shown = { room: HOOK_ROOM, author: row.author, body: drawRows(rows), tone: "notice", standing: true } as const;
  await submit(call, async (store) => {
    await store.run(addHookPost(row, []));
    const { changedAt: at } =
      (await store.run(changeHookPost(call.hook.id, id, row.postedAt, { snapshot: rows }))) ?? row;
    return [
      { kind: "post", id, at, ...shown },
      { kind: "edit", target: id, at, ...shown },
    ];
  });
  return { snapshot: { updatedAt: new Date(row.postedAt).toISOString(), rows } };
}

const unknownMessage = (): Rejection => new Rejection(404, "is not a message of this hook", "id");

const idOf = ({ hook }: Call, key: string): MessageId => messageId(hash("sha256", `${hook.id} ${key}`).slice(0, 32));

async function find({ store, hook }: Call, id: string): Promise<HookPost | undefined> {
  return /^[\da-f]{32}$/.test(id) ? store.run(hookPost(hook.id, id)) : undefined;
}

async function read({ hook, bytes, header }: Call, asSlack: boolean): Promise<HookMessage> {
  const mayNotifyAll = hook.declaration?.kind === "incoming" && hook.declaration.mass_mentions;
  const body = await decodeBody(bytes, header("Content-Type"));
  const said = await whenFree(() => readMessage(body, { dialects: DIALECTS, asSlack, mayNotifyAll }));
  await giveWay();
  return said;
}

function newPost({ hook, clock }: Call, id: MessageId, { name, avatarUrl }: Partial<HookMessage> = {}): HookPost {
  const avatar = webAddress(avatarUrl ?? "", []);
  const author: Author = {
    id: userId(`hook-${hook.id}`),
    name: cleanName(name?.slice(0, 1000) ?? "", LONGEST_NAME) || hook.name,
    // A picture that cannot be shown is not worth a post.
    ...(avatar instanceof URL && avatar.href.length <= MAX_LINK_LENGTH && { avatarUrl: avatar.href }),
    bot: true,
  };
  return { id, hookId: hook.id, postedAt: clock.now(), changedAt: clock.now(), deleted: false, snapshot: null, author };
}

async function publish(call: Call, id: MessageId, said: HookMessage, replyTo?: MessageId): Promise<void> {
  const { allow_addresses: allowed, max_size, timeout: timeoutMs } = call.limits;
  const fetching = { allowed, timeoutMs, maxBytes: max_size - call.bytes.length, resolve: call.resolve };
  if (said.files.some((file) => "url" in file)) await call.ticket.turn();
  const gathered = said.files.length > 0 ? await fetchFiles(said.files, fetching) : [];
  const files = gathered.map(({ name, mimeType, bytes }, index) => {
    return { id: String(index), source: id, name: name.slice(-LONGEST_FILE_NAME), mimeType, size: bytes.length };
  });
  const row = newPost(call, id, said);
  const thread = said.thread === undefined ? undefined : messageId(said.thread);
  const content = { author: row.author, body: said.body, files, thread, replyTo };
  const contents = gathered.map(({ bytes }) => bytes);
  const adding = addHookPost(row, contents);
  await submit(call, async (store) =>
    (await store.run(adding)) ? [{ kind: "post", room: HOOK_ROOM, id, at: row.postedAt, ...content }] : undefined,
  );
}

function revise(call: Call, target: MessageId, body: RichText): Promise<boolean> {
  return submit(call, async (store) => {
    const known = await store.run(changeHookPost(call.hook.id, target, call.clock.now()));
    return known && [{ kind: "edit", room: HOOK_ROOM, at: known.changedAt, target, author: known.author, body }];
  });
}

type Recording = (transaction: Runner) => Promise<Push | undefined>;

/** One transaction holds the record, the files and the owner's inbox entry. False if there is nothing to tell. */
async function submit({ hook, store, account, clock }: Call, record: Recording): Promise<boolean> {
  // The body and its files may have taken a while, and nobody reads the inbox of a revoked hook.
  if (!hook.declared && !(await store.run(generatedHookWith(hook.digest)))) throw unknownToken();
  return store.run(
    inTransaction(async (transaction) => {
      const push = await record(transaction);
      const content = push as unknown as Json;
      if (push) await transaction.run(addToInbox({ account, kind: "push", content, receivedAt: clock.now() }));
      return push !== undefined;
    }),
  );
}
