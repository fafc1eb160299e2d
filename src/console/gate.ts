import { createHmac, randomBytes } from "node:crypto";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { z } from "zod";
import { isSameToken } from "../lib/hash.ts";
import { noteInAudit } from "../store/audit.ts";
import { countFailure, endSession, liveSession, recentFailures, saveSession } from "../store/sign-ins.ts";
import type { Services } from "./services.ts";

export type Role = "viewer" | "admin";

export interface Person {
  readonly name: string;
  readonly role: Role;
}

const TOKEN_HOLDER: Person = { name: "admin token", role: "admin" };
const COOKIE = "chatspan_session";
const ALLOWED_FAILURES = 10;
const THROTTLE_MINUTES = 5;

/** A request that is turned down, with a reason fit to be shown. */
export class Refusal extends Error {
  override readonly name = "Refusal";
  readonly statusCode: number;

  constructor(statusCode: number, reason: string) {
    super(reason);
    this.statusCode = statusCode;
  }
}

export function valid<T>(schema: z.ZodType<T>, input: unknown): T {
  const { data, error } = schema.safeParse(input);
  if (!error) return data;
  throw new Refusal(400, error.issues.map(({ path, message }) => `${path.join(".") || "body"}: ${message}`).join("; "));
}

/** Over HTTPS the prefix keeps a neighbouring host from planting the cookie. */
export const cookieName = (name: string, secure: boolean): string => (secure ? `__Host-${name}` : name);

/** Decides who is asking, and whether they may. All that it remembers is in the database, for every instance. */
export class Gate {
  readonly #services: Services;

  constructor(services: Services) {
    this.#services = services;
  }

  /** By the admin token as a bearer, or by a session. */
  async admit(request: FastifyRequest, role: Role): Promise<Person> {
    const [, bearer] = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? "") ?? [];
    if (bearer !== undefined) return this.checkToken(request, bearer);
    const person = await this.signedIn(request);
    if (!person) throw new Refusal(401, "sign in, or send the admin token");
    if (request.method !== "GET") refuseForgery(request);
    if (role === "admin" && person.role !== "admin") throw new Refusal(403, "only an admin may do this");
    return person;
  }

  /** After too many wrong tokens the right one gets the same answer, so that guessing on tells nothing. */
  async checkToken(request: FastifyRequest, offered: string): Promise<Person> {
    const { store, clock, adminToken } = this.#services;
    const right = isSameToken(offered, adminToken);
    const counting = right ? recentFailures : countFailure;
    const failures = await store.run(counting(request.ip, clock.now(), THROTTLE_MINUTES * 60_000));
    if (failures >= ALLOWED_FAILURES)
      throw new Refusal(429, `too many wrong tokens: try again in ${THROTTLE_MINUTES} minutes`);
    if (right) return TOKEN_HOLDER;
    if (failures + 1 === ALLOWED_FAILURES)
      await this.note(request, { name: "unknown" }, "throttled", `${ALLOWED_FAILURES} wrong tokens`);
    throw new Refusal(401, "that is not the admin token");
  }

  async signedIn(request: FastifyRequest): Promise<Person | undefined> {
    const { store, clock } = this.#services;
    const key = this.#keyIn(request);
    return key === undefined ? undefined : store.run(liveSession(key, clock.now()));
  }

  async signIn(request: FastifyRequest, reply: FastifyReply, person: Person, secure: boolean): Promise<void> {
    const { store, clock, instance } = this.#services;
    const { session: lengthMs } = instance.config.http;
    const secret = randomBytes(32).toString("base64url");
    const cookie = cookieName(COOKIE, secure);
    const session = { ...person, key: this.#keyOf(cookie, secret), expiresAt: clock.now() + lengthMs };
    await store.run(saveSession(session));
    await this.note(request, person, "sign in", `as ${person.role}`);
    const maxAge = Math.ceil(lengthMs / 1000);
    reply.setCookie(cookie, secret, { path: "/", httpOnly: true, sameSite: "strict", secure, maxAge });
  }

  async signOut(request: FastifyRequest, reply: FastifyReply): Promise<void> {
    const ended = await this.#services.store.run(endSession(this.#keyIn(request) ?? ""));
    if (ended) await this.note(request, ended, "sign out", "");
    for (const secure of [true, false]) reply.clearCookie(cookieName(COOKIE, secure), { path: "/", secure });
  }

  async note(request: FastifyRequest, { name }: Pick<Person, "name">, action: string, detail: string): Promise<void> {
    const { store, clock } = this.#services;
    await store.run(noteInAudit({ at: clock.now(), actor: name, address: request.ip, action, detail }));
  }

  #keyIn({ cookies }: FastifyRequest): string | undefined {
    const cookie = [cookieName(COOKIE, true), COOKIE].find((name) => cookies[name] !== undefined);
    return cookie && this.#keyOf(cookie, String(cookies[cookie]));
  }

  /** Keyed by what let the person in, so that a new token or other groups end every session. */
  #keyOf(cookie: string, secret: string): string {
    const { oidc } = this.#services.instance.config.http;
    const basis = oidc
      ? JSON.stringify([oidc.issuer, oidc.client_id, oidc.groups_claim, oidc.admin_groups, oidc.viewer_groups])
      : this.#services.adminToken;
    // With its name, or a session from HTTPS could be planted under the one without the prefix.
    return createHmac("sha256", basis).update(`${cookie}=${secret}`).digest("base64url");
  }
}

/** Another site's page can send a header of its own only after a preflight, and none is ever granted. */
export function refuseForgery({ headers }: FastifyRequest): void {
  if (headers["x-chatspan"] === "console" && (headers["sec-fetch-site"] ?? "same-origin") === "same-origin") return;
  throw new Refusal(403, "this request did not come from the console");
}
