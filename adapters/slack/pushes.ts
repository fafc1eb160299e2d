import { isValidSlackRequest } from "@slack/bolt";
import { z } from "zod";
import type { Forward, Host, PublicRequest, PublicResponse } from "../../src/envelope/host.ts";
import type { Json } from "../../src/envelope/ids.ts";
import { parseJson } from "../../src/lib/json.ts";
import { parseEvent, roomOf, wrapper } from "./events.ts";
import { remarkOf } from "./people.ts";

const verification = z.object({ type: z.literal("url_verification"), challenge: z.string() });

const refusal = (status: number, error: string): PublicResponse => ({ status, body: { error } });

/** Answers one of Slack's HTTP events. Any status but 200 makes Slack send it again. */
export async function handlePush(
  signingSecret: string,
  host: Host,
  { method, path, headers, body }: PublicRequest,
  forward: Forward,
): Promise<PublicResponse> {
  if (path !== "/events") return refusal(404, "not found");
  if (method !== "POST") return { ...refusal(405, "only POST is allowed"), headers: { allow: "POST" } };
  const text = body.toString();
  const isSigned = isValidSlackRequest({
    signingSecret,
    body: text,
    headers: {
      "x-slack-signature": String(headers["x-slack-signature"]),
      "x-slack-request-timestamp": Number(headers["x-slack-request-timestamp"]),
    },
    nowMilliseconds: host.clock.now(),
  });
  if (!isSigned)
    return refusal(401, "the signature is wrong or over five minutes old: check signing_secret and the clock");

  const payload = parseJson(text);
  const challenge = verification.safeParse(payload).data?.challenge;
  if (challenge !== undefined) return { status: 200, body: { challenge } };
  const outline = wrapper.safeParse(payload).data;
  if (!outline) return refusal(400, "the body is not a Slack event");
  // The rest of the wrapper is of no use, and holds a legacy secret.
  const { event } = payload as { event?: Json };
  const room = roomOf(outline);
  // Without a room, the relay could not keep an unknown event about an unlinked one out of the store.
  const isStray = room === undefined && event !== undefined && !parseEvent(event);
  const push = {
    type: outline.type,
    team_id: outline.team_id,
    event: isStray ? outline.event && { type: outline.event.type } : event,
  };
  return forward(push, room, () => remarkOf(event)).then(
    () => ({ status: 200 }),
    () => refusal(503, "the event could not be stored"),
  );
}
