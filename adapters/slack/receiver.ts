import { App, type Receiver } from "@slack/bolt";
import { silentLogger } from "./api.ts";
import type { Context } from "./context.ts";
import { isSubscribed, parseEvent, roomOf, type SlackEvent, wrapper } from "./events.ts";
import type { Inbound, Listening } from "./inbound.ts";
import { remarkOf } from "./people.ts";

/** Resolves when the payload may be acknowledged, whichever transport brought it. */
export type Receive = (payload: unknown, listening: Listening) => Promise<void>;

const done = async (): Promise<void> => {};

/**
 * Bolt's own receivers acknowledge before any listener has run, so a crash would lose the event. This one gives
 * Bolt an `ack` that does nothing, and leaves the real one to its caller.
 */
export function createReceiver({ api, host }: Context, inbound: Inbound): Receive {
  const receiver: Receiver = { init: () => {}, start: done, stop: done };
  const app = new App({
    receiver,
    // With a token in place of this, Bolt would check it by a request of its own.
    authorize: async () => ({}),
    ignoreSelf: false,
    convoStore: false,
    logger: silentLogger,
    clientOptions: api.clientOptions(),
  });
  app.event(/./, ({ body, context }) => inbound.handle(body.event as SlackEvent, body.team_id, context.listening));

  return async (payload, listening) => {
    const outline = wrapper.safeParse(payload).data;
    if (outline?.type === "app_rate_limited") {
      host.log.warn({}, "Slack is dropping events, as the app gets more than 30,000 an hour");
      return listening.sink.suspectGap();
    }
    const room = outline && roomOf(outline);
    if (room !== undefined && !listening.sink.isLinked(room)) {
      const { overhear } = listening.sink;
      const remark = overhear && remarkOf((payload as { event: unknown }).event);
      return remark && overhear?.(remark);
    }
    const event = outline?.event && parseEvent((payload as { event: unknown }).event);
    if (!event) {
      const type = outline?.event?.type;
      host.log.warn({ room, type }, "Skipped a malformed or unknown Slack event");
      listening.sink.ignore(type === undefined || isSubscribed(type) ? "malformed" : "unsupported", room);
      // History may have the message in a better form.
      if (type === "message" && room !== undefined) listening.sink.suspectGap(room);
      return;
    }
    await app.processEvent({ body: { ...outline, event }, ack: done, customProperties: { listening } });
  };
}
