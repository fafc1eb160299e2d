import type { Readable } from "node:stream";
import { type Dispatcher, request } from "undici";
import { Failure } from "../../src/envelope/failure.ts";
import type { Deadline } from "../../src/lib/deadline.ts";
import { readAtMost } from "../../src/lib/public-web.ts";
import type { Context } from "./context.ts";

const LARGEST_ANSWER = 64 * 2 ** 20;

/** One request through the account's network. A transfer whose deadline is far off still may not fall silent. */
export function exchange(
  { host, timing }: Pick<Context, "host" | "timing">,
  url: string | URL,
  options: Pick<Dispatcher.RequestOptions, "method" | "headers" | "body">,
  { signal }: Deadline,
): Promise<Dispatcher.ResponseData> {
  const { dispatcher } = host.network;
  return request(url, {
    ...options,
    dispatcher,
    headersTimeout: timing.silenceMs,
    bodyTimeout: timing.silenceMs,
    signal,
  });
}

export async function textOf(body: Readable): Promise<string> {
  const bytes = await readAtMost(body, LARGEST_ANSWER);
  if (!bytes) throw new Failure("unknown", "Slack's answer does not end", { outage: "likely" });
  return bytes.toString();
}
