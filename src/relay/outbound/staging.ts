import { Readable } from "node:stream";
import type { Delivery, FileStep, KeyedStep, Plan } from "../../envelope/delivery.ts";
import type { FileInfo } from "../../envelope/events.ts";
import { Failure, SourceUnavailable } from "../../envelope/failure.ts";
import type { FilePart } from "../../envelope/outgoing.ts";
import { follow } from "../../lib/waits.ts";
import { StoreFailure } from "../../store/db.ts";
import type { Dependencies } from "./dependencies.ts";
import type { Job } from "./job.ts";
import { isFinal } from "./retries.ts";
import type { Target } from "./target.ts";

type Needs = Pick<Dependencies, "topology" | "connections" | "spool" | "fileLimit" | "store" | "clock">;

/** Brings a file from its platform, through the spool, to the target, where nothing shows yet, and stores its handle. */
export async function stageFile(
  deps: Needs,
  target: Target,
  job: Job,
  plan: Plan,
  step: FileStep & KeyedStep,
): Promise<void> {
  const { delivery } = job;
  const staging = new AbortController();
  const unfollow = follow(target.signal, staging);
  job.staging = staging;
  try {
    const staged = await upload(deps, target, delivery, step, staging.signal);
    delivery.plan = { ...plan, steps: plan.steps.with(delivery.step, { ...step, staged }) };
  } catch (error) {
    if (staging.signal.aborted && !(error instanceof StoreFailure)) return;
    throw error;
  } finally {
    unfollow();
    job.staging = undefined;
  }
  job.uploaded = step.key;
  if (!job.failures?.last.outage) job.countTime(deps.clock.monotonic());
  await deps.store.commit({ progress: { id: delivery.id, step: delivery.step, plan: delivery.plan } });
}

async function upload(
  deps: Needs,
  { room, account }: Target,
  delivery: Delivery,
  { file, text, author }: FileStep,
  signal: AbortSignal,
): Promise<FilePart> {
  const { files } = account.adapter;
  const source = deps.connections.get(deps.topology.room(delivery.sourceId ?? 0)?.account ?? "");
  const sourceFiles = source?.adapter.files;
  if (!files || (!sourceFiles && text === undefined)) throw new Failure("refused", "files cannot be carried here");
  const route = deps.topology.route(delivery.sourceId, room.id);
  const limit = route && (await deps.fileLimit(route));
  const objectionTo = async (info: FileInfo): Promise<string | undefined> =>
    limit && (info.size ?? 1) > limit.bytes ? limit.reason : files.objection(info, signal);
  const objection = await objectionTo(file);
  if (objection !== undefined) throw new Failure("refused", objection);

  const open = async (): Promise<Readable> => {
    if (text !== undefined) return Readable.from([Buffer.from(text)]);
    if (!source?.connected || !sourceFiles)
      throw new Failure("retry", `${deps.connections.platformTitle(source?.name ?? "")} cannot be reached`);
    return sourceFiles.open(file, signal);
  };
  let fetched = false;
  try {
    return await deps.spool.use(delivery.messageId ?? 0, file, open, async (local): Promise<FilePart> => {
      fetched = true;
      const { path: _path, ...info } = local;
      const late = info.size === file.size ? undefined : await objectionTo(info);
      if (late !== undefined) throw new Failure("refused", late);
      return { kind: "file", author, file: info, upload: await files.upload(room.nativeId, local, signal) };
    });
  } catch (error) {
    if (fetched || !(error instanceof Failure) || isFinal(error)) throw error;
    throw new SourceUnavailable(error.reason);
  }
}
