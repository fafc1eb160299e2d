import { z } from "zod";
import { Failure, type Problem, problemOf } from "../../../src/envelope/failure.ts";
import type { Host } from "../../../src/envelope/host.ts";
import { Api, path } from "../api.ts";
import { doWithout, isAnswer, isUnrecognised, Rejection } from "../errors.ts";
import { contentSchema, userIdSchema } from "../schemas.ts";
import { localpartOf } from "./ghost-ids.ts";
import type { ServiceSettings } from "./registration.ts";

const LOGIN_TYPE = "m.login.application_service";

const whoamiSchema = z.object({ user_id: userIdSchema });

/** The registration as the homeserver knows it, and what only its token may do. */
export class Service {
  /** Acts as whichever of our users a request names in `as`. */
  readonly api: Api;
  readonly settings: ServiceSettings;
  readonly #host: Host;

  constructor(url: string, settings: ServiceSettings, host: Host, timeoutMs: number) {
    this.api = new Api(url, host.network, timeoutMs);
    this.api.token = settings.as_token;
    this.settings = settings;
    this.#host = host;
  }

  /** Throws unless the homeserver has the registration. It answers a missing one and a wrong token alike. */
  async verify(bot: string, signal: AbortSignal): Promise<void> {
    const own = await this.api
      .call(whoamiSchema, { signal }, (client) => client.whoami())
      .catch((error: unknown) => {
        if (!(error instanceof Rejection && error.errcode === "M_UNKNOWN_TOKEN")) throw error;
        throw this.#misregistered(`${this.api.peer} has no registration with this as_token: it is missing, or differs`);
      });
    if (localpartOf(own.user_id) === localpartOf(bot)) {
      throw this.#misregistered(`${own.user_id} is the registration's sender_localpart, which may not be the bot`);
    }
  }

  /** Whether the user is new. */
  async register(user: string, signal: AbortSignal): Promise<boolean> {
    const body = { type: LOGIN_TYPE, username: localpartOf(user), inhibit_login: true };
    try {
      await this.api.call(contentSchema, { signal }, (client) => client.registerRequest(body));
      return true;
    } catch (error) {
      if (isAnswer(error, 400) && error.errcode === "M_USER_IN_USE") return false;
      throw error;
    }
  }

  /** Gives the bot a device and a token like anyone's, so that it syncs and encrypts as it would without the service. */
  async logIn<T extends { user_id: string }>(
    form: { identifier: { type: "m.id.user"; user: string } },
    answer: z.ZodType<T>,
    signal: AbortSignal,
  ): Promise<T> {
    const { user } = form.identifier;
    try {
      const isNew = await this.register(user, signal);
      const login = await this.api.call(answer, { signal }, (client) =>
        client.loginRequest({ ...form, type: LOGIN_TYPE }),
      );
      const naming = { as: login.user_id, signal };
      if (isNew)
        await this.api.call(z.unknown(), naming, (client) => client.setDisplayName("chatspan")).catch(doWithout);
      return login;
    } catch (error) {
      if (isUnrecognised(error) || (isAnswer(error, 400) && /LOGIN_UNSUPPORTED$/.test(error.errcode ?? ""))) {
        throw new Failure("account", `${this.api.peer} does not let application services log in`, {
          cure: "Give the account the bot's access_token as well: see docs/appservice.md.",
        });
      }
      throw isAnswer(error, 400, 401, 403)
        ? this.#misregistered(`the registration does not cover ${user} (${error.reason})`)
        : error;
    }
  }

  /** Has the homeserver call us. */
  diagnose(signal: AbortSignal): Promise<Problem[]> {
    return this.api.post(path`/v1/appservice/${this.settings.id}/ping`, contentSchema, { body: {}, signal }).then(
      () => [],
      (error: unknown) => {
        if (!(error instanceof Rejection)) throw error;
        const failure = this.#pingFailure(error);
        return failure ? [problemOf(failure)] : [];
      },
    );
  }

  #pingFailure({ errcode, reason }: Rejection): Failure | undefined {
    if (errcode === "M_FORBIDDEN") return this.#misregistered(`the registration's id is not "${this.settings.id}"`);
    // Without a URL nothing is pushed, and without a daemon nothing answers.
    if (errcode === "M_URL_NOT_SET" || !this.#host.http) return undefined;
    // Once its ping is answered, Synapse hurries its retry of missed pushes, and trips if that has already begun.
    if (errcode === "M_CONNECTION_FAILED" && /\bAlready(Called|Cancelled):/.test(reason)) return undefined;
    if (errcode === "M_BAD_STATUS" && /\b403\b/.test(reason)) {
      return this.#misregistered("the homeserver's ping was refused: the registration has another hs_token");
    }
    return new Failure("account", `the homeserver's ping did not reach the bridge (${reason})`, {
      cure: `Install the registration with an address that the homeserver can reach: \`chatspan registration ${this.#host.account} --url URL\`.`,
    });
  }

  #misregistered(reason: string): Failure {
    return new Failure("account", reason, {
      cure: `Save the output of \`chatspan registration ${this.#host.account}\` on the homeserver, list it under app_service_config_files, and restart the homeserver.`,
    });
  }
}
