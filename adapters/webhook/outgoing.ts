import { unescape as percentDecode } from "node:querystring";
import { request } from "undici";
import { Failure, recast } from "../../src/envelope/failure.ts";
import type { Network } from "../../src/envelope/host.ts";
import type { Journal } from "../../src/envelope/journal.ts";
import { Deadline } from "../../src/lib/deadline.ts";
import { outageOf, transportFailure } from "../../src/lib/transport.ts";
import { type Payload, payloadsOf } from "./payloads.ts";
import { signature } from "./services/service.ts";
import type { Receiver } from "./settings.ts";

const RETRIED = [408, 429, 500, 502, 503, 504];
const LONGEST_WAIT_MS = 3_600_000;

export function createJournal(receiver: Receiver, { dispatcher }: Network): Journal {
  const { url, secret, timeoutMs } = receiver;
  const { host, username, password } = new URL(url);
  const login = username && Buffer.from(percentDecode(`${username}:${password}`)).toString("base64");
  const fixed = {
    "content-type": "application/json",
    "user-agent": "chatspan",
    ...(login && { authorization: `Basic ${login}` }),
    ...Object.fromEntries(Object.entries(receiver.headers).map(([name, value]) => [name.toLowerCase(), value])),
  };

  async function post(payload: Payload, signal: AbortSignal) {
    const body = JSON.stringify(payload);
    const headers = {
      ...fixed,
      "x-webhook-id": payload.id,
      "x-webhook-event": payload.event,
      ...(secret && { "x-webhook-signature": signature(secret, body) }),
    };
    const deadline = new Deadline(timeoutMs, signal);
    deadline.allowFor(body.length);
    const response = await request(url, {
      method: "POST",
      body,
      headers,
      dispatcher,
      signal: deadline.signal,
      headersTimeout: timeoutMs,
    }).finally(() => deadline.clear());
    // The status has settled the matter, whatever becomes of the rest.
    await response.body.dump({ limit: 65_536, signal: AbortSignal.timeout(timeoutMs) }).catch(() => {});
    return response;
  }

  return {
    entries: (report) => payloadsOf(report, receiver),
    async write(entry, { signal }) {
      const { statusCode: status, headers } = await post(entry as Payload, signal).catch((error: unknown) => {
        // The receiver can tell a repeat by its id, so an unknown outcome is no reason to hold back.
        throw recast(transportFailure(error, host), "retry");
      });
      if (status >= 200 && status < 300) return;
      const reason = `${host} answered with status ${status}`;
      if (!RETRIED.includes(status)) throw new Failure("refused", reason);
      const retryAfterMs = statedWait(String(headers["retry-after"]));
      throw new Failure("retry", reason, { retryAfterMs, outage: outageOf(status, true) });
    },
  };
}

function statedWait(header: string): number | undefined {
  const ms = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return ms > 0 ? Math.min(ms, LONGEST_WAIT_MS) : undefined;
}
