import { LRUCache } from "lru-cache";
import type { People } from "../../src/envelope/adapter.ts";
import type { Author } from "../../src/envelope/events.ts";
import { isFailure } from "../../src/envelope/failure.ts";
import { holding } from "../../src/lib/bounded.ts";
import { withRetries } from "../../src/lib/transport.ts";
import type { Client } from "./client.ts";
import { absentIf, isUndocumented } from "./errors.ts";
import * as frames from "./frames.ts";
import { memberOf } from "./rooms.ts";

interface Known {
  readonly name: Promise<string>;
  readonly until: number;
}

const NAMES_KEPT = 20_000;
const NAME_LIFE_MS = 600_000;
const PERSONAL_CHAT = 1;
/** As words and as numbers. */
const ADMINS: readonly unknown[] = ["owner", "admin", "conf_owner", "conf_moderator", 0, 1, 3, 4];

/** Never rejects. */
export type AuthorOf = (address: string) => Promise<Author>;

/** Display names, which no message carries. Where one cannot be had in time, the login stands in. */
export function authorFinder(client: Client): AuthorOf {
  const names = new LRUCache<string, Known>(holding(NAMES_KEPT));
  const { clock } = client.host;
  const lasting = (name: Promise<string>): Known => ({ name, until: clock.monotonic() + NAME_LIFE_MS });

  /** An answer that comes too late for this message still serves the next. */
  function lookUp(address: string, former: Promise<string> | undefined): Promise<string> {
    const id = frames.userOf(address);
    const login = id.replace(/@[^@]*$/, "");
    const placeholder = former ?? Promise.resolve(login);
    const answer = withRetries(() => client.call("getUserDisplayName", { userId: address }, frames.displayName)).then(
      ({ displayName: name }) => lasting(Promise.resolve(name && frames.userOf(name) !== id ? name : login)),
      (error: unknown) => {
        const isPassing = isFailure(error, "retry", "account") && !isUndocumented(error);
        return isPassing ? { name: placeholder, until: 0 } : lasting(placeholder);
      },
    );
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, client.tuning.name, placeholder);
      void answer.then((known) => {
        clearTimeout(timer);
        names.set(id, known);
        resolve(known.name);
      });
    });
  }

  return async (address) => {
    const id = frames.userOf(address);
    let known = names.get(id);
    if (!known || known.until <= clock.monotonic()) {
      known = lasting(lookUp(address, known?.name));
      names.set(id, known);
    }
    return { id, name: await known.name };
  };
}

export function createPeople(client: Client): People {
  return {
    kindOf: (id) => (/^[^\s@/]+@[^\s@/]+$/.test(id) ? "user" : undefined),
    async nameOf(_room, userId, signal) {
      const asking = client.call("getUserDisplayName", { userId }, frames.displayName, signal);
      // Nobody knows which code stands for a stranger.
      const known = await asking.catch((error) =>
        isUndocumented(error) ? undefined : absentIf("refused", "gone")(error),
      );
      return known && (known.displayName || userId);
    },
    async rankOf(chatId, user, signal) {
      if ((await client.call("getChatByID", { chatId }, frames.chat, signal)).chatType === PERSONAL_CHAT)
        return "alone";
      return ADMINS.includes((await memberOf(client, chatId, user, signal))?.role) ? "admin" : "member";
    },
    // It gives the chat that there is already, if there is one.
    directRoom: (userId, signal) => client.call("createP2PChat", { userId }, frames.chatOf, signal),
  };
}
