import { z } from "zod";
import type { Pushes } from "../../../src/envelope/adapter.ts";
import type { Forward, PublicRequest, PublicResponse } from "../../../src/envelope/host.ts";
import { isSameToken } from "../../../src/lib/hash.ts";
import { parseJson } from "../../../src/lib/json.ts";
import { MARKER } from "../echoes.ts";
import { contentSchema, lenient, roomIdSchema } from "../schemas.ts";
import type { SyncLoop } from "../sync-loop.ts";

const transactionSchema = z.object({
  events: z.array(lenient(z.object({ room_id: roomIdSchema, content: contentSchema }))),
});

const OK = { status: 200, body: {} };
const refusal = (status: number, errcode: string, error: string): PublicResponse => ({
  status,
  body: { errcode, error },
});

/**
 * The homeserver's calls. Events enter by the sync alone, since a second way in could overtake it. So a push only
 * says that a room has new events, and is answered once the sync has committed them; nothing in it is ever stored.
 */
export function servicePushes(token: string, syncLoop: SyncLoop): Pushes {
  return {
    async handle(request, forward) {
      const offered = tokensIn(request);
      if (offered.length === 0) return refusal(401, "M_MISSING_TOKEN", "No hs_token was given.");
      if (!offered.every((it) => isSameToken(it, token))) return refusal(403, "M_FORBIDDEN", "Wrong hs_token.");
      // Old servers leave the prefix out.
      const route = `${request.method} ${request.path.replace(/^\/_matrix\/app\/v1/, "")}`;
      if (/^PUT \/transactions\/[^/]+$/.test(route)) return notify(request.body, forward);
      if (route === "POST /ping") return OK;
      if (/^GET \/(users|rooms)\/./.test(route)) return refusal(404, "M_NOT_FOUND", "Nothing is made on request.");
      return refusal(404, "M_UNRECOGNIZED", "Unknown route.");
    },
    receive: () => syncLoop.fresh(),
  };
}

function tokensIn({ headers: { authorization }, query }: PublicRequest): string[] {
  const bearer = authorization === undefined ? [] : [String(authorization).replace(/^Bearer /i, "")];
  return [...bearer, ...query.getAll("access_token")];
}

async function notify(body: Buffer, forward: Forward): Promise<PublicResponse> {
  const transaction = transactionSchema.safeParse(parseJson(body.toString())).data;
  if (!transaction) return refusal(400, "M_BAD_JSON", "A transaction is a JSON object with a list of events.");
  const rooms = new Set(
    transaction.events.flatMap((event) => (!event || MARKER in event.content ? [] : event.room_id)),
  );
  await Promise.all([...rooms].map((room) => forward({}, room)));
  return OK;
}
