import { randomBytes } from "node:crypto";
import type { Quirks } from "./quirks.ts";
import { forbidden, invalid, Refusal } from "./refusal.ts";

export interface Session {
  user: string;
  device: string;
  expired?: boolean;
}

export const randomId = (bytes: number): string => randomBytes(bytes).toString("base64url");

/** Users, their devices and their tokens. */
export class Accounts {
  readonly users = new Map<string, { password: string; displayname?: string }>();
  readonly #sessions = new Map<string, Session>();
  readonly #serverName: string;
  readonly #quirks: Quirks;

  constructor(serverName: string, quirks: Quirks) {
    this.#serverName = serverName;
    this.#quirks = quirks;
  }

  register({ username, password }) {
    if (!/^[a-z0-9._=/+-]+$/.test(username)) throw new Refusal(400, "M_INVALID_USERNAME", "Invalid user name");
    const user = `@${username}:${this.#serverName}`;
    if (this.users.has(user)) throw new Refusal(400, "M_USER_IN_USE", "User ID already taken.");
    this.users.set(user, { password, displayname: username });
    return this.#open(user);
  }

  logIn({ type, identifier, password, device_id }) {
    if (type !== "m.login.password" || !this.#quirks.passwordLogin) throw invalid(`Unknown login type ${type}`);
    if (identifier?.type !== "m.id.user" || typeof identifier.user !== "string") throw invalid("Invalid identifier");
    const user = (
      identifier.user.startsWith("@") ? identifier.user : `@${identifier.user}:${this.#serverName}`
    ).toLowerCase();
    if (typeof password !== "string" || this.users.get(user)?.password !== password) {
      throw forbidden("Invalid username or password");
    }
    if (this.#quirks.loginEndsOldTokens) this.end((it) => it.user === user && it.device === device_id);
    return this.#open(user, device_id);
  }

  changePassword(session: Session, { new_password, logout_devices = true, auth }): void {
    const account = this.users.get(session.user)!;
    if (auth?.password !== account.password) throw new Refusal(401, "M_FORBIDDEN", "Invalid password");
    account.password = new_password;
    if (logout_devices) this.end((it) => it.user === session.user && it.device !== session.device);
  }

  authenticate(authorization: string | undefined): Session {
    if (!authorization?.startsWith("Bearer ")) throw new Refusal(401, "M_MISSING_TOKEN", "Missing access token");
    const session = this.#sessions.get(authorization.slice("Bearer ".length));
    if (session && !session.expired) return session;
    throw new Refusal(401, "M_UNKNOWN_TOKEN", "Invalid access token passed.", { soft_logout: session !== undefined });
  }

  /** A soft logout leaves the device in place. */
  end(matches: (session: Session) => boolean, soft = false): void {
    for (const [token, session] of this.#sessions) {
      if (!matches(session)) continue;
      if (soft) session.expired = true;
      else this.#sessions.delete(token);
    }
  }

  #open(user: string, device = randomId(6)) {
    const token = `syt_${randomId(18)}`;
    this.#sessions.set(token, { user, device });
    return { user_id: user, access_token: token, device_id: device };
  }
}
