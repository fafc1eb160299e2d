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
export function createService(url: string, settings: ServiceSettings, host: Host, timeoutMs: number) {
  /** Acts as whichever of our users a request names in `as`. */
  const api = new Api(url, host.network, timeoutMs);
  api.token = settings.as_token;

  /** Whether the user is new. */
  async function register(user: string, signal: AbortSignal): Promise<boolean> {
    const body = { type: LOGIN_TYPE, username: localpartOf(user), inhibit_login: true };
    try {
      await api.call(contentSchema, { signal }, (client) => client.registerRequest(body));
      return true;
    } catch (error) {
      if (isAnswer(error, 400) && error.errcode === "M_USER_IN_USE") return false;
      throw error;
    }
  }

  function pingFailure({ errcode, reason }: Rejection): Failure | undefined {
    if (errcode === "M_FORBIDDEN") return misregistered(`the registration's id is not "${settings.id}"`);
    // Without a URL nothing is pushed, and without a daemon nothing answers.
    if (errcode === "M_URL_NOT_SET" || !host.http) return undefined;
    // Once its ping is answered, Synapse hurries its retry of missed pushes, and trips if that has already begun.
    if (errcode === "M_CONNECTION_FAILED" && /\bAlready(Called|Cancelled):/.test(reason)) return undefined;
    if (errcode === "M_BAD_STATUS" && /\b403\b/.test(reason)) {
      return misregistered("the homeserver's ping was refused: the registration has another hs_token");
    }
    return new Failure("account", `the homeserver's ping did not reach the bridge (${reason})`, {
      cure: `Install the registration with an address that the homeserver can reach: \`chatspan registration ${host.account} --url URL\`.`,
    });
  }

  function misregistered(reason: string): Failure {
    return new Failure("account", reason, {
      cure: `Save the output of \`chatspan registration ${host.account}\` on the homeserver, list it under app_service_config_files, and restart the homeserver.`,
    });
  }

  return {
    api,
    settings,
    register,
    /** Throws unless the homeserver has the registration. It answers a missing one and a wrong token alike. */
    async verify(bot: string, signal: AbortSignal): Promise<void> {
      const own = await api
        .call(whoamiSchema, { signal }, (client) => client.whoami())
        .catch((error: unknown) => {
          if (!(error instanceof Rejection && error.errcode === "M_UNKNOWN_TOKEN")) throw error;
          throw misregistered(`${api.peer} has no registration with this as_token: it is missing, or differs`);
        });
      if (localpartOf(own.user_id) === localpartOf(bot)) {
        throw misregistered(`${own.user_id} is the registration's sender_localpart, which may not be the bot`);
      }
    },

    /** Gives the bot a device and a token like anyone's, so that it syncs and encrypts as without the service. */
    async logIn<T extends { user_id: string }>(
      form: { identifier: { type: "m.id.user"; user: string } },
      answer: z.ZodType<T>,
      signal: AbortSignal,
    ): Promise<T> {
      const { user } = form.identifier;
      try {
        const isNew = await register(user, signal);
        const login = await api.call(answer, { signal }, (client) =>
          client.loginRequest({ ...form, type: LOGIN_TYPE }),
        );
        const naming = { as: login.user_id, signal };
        if (isNew) await api.call(z.unknown(), naming, (client) => client.setDisplayName("chatspan")).catch(doWithout);
        return login;
      } catch (error) {
        if (isUnrecognised(error) || (isAnswer(error, 400) && /LOGIN_UNSUPPORTED$/.test(error.errcode ?? ""))) {
          throw new Failure("account", `${api.peer} does not let application services log in`, {
            cure: "Give the account the bot's access_token as well: see docs/appservice.md.",
          });
        }
        throw isAnswer(error, 400, 401, 403)
          ? misregistered(`the registration does not cover ${user} (${error.reason})`)
          : error;
      }
    },

    /** Has the homeserver call us. */
    diagnose(signal: AbortSignal): Promise<Problem[]> {
      return api.post(path`/v1/appservice/${settings.id}/ping`, contentSchema, { body: {}, signal }).then(
        () => [],
        (error: unknown) => {
          if (!(error instanceof Rejection)) throw error;
          const failure = pingFailure(error);
          return failure ? [problemOf(failure)] : [];
        },
      );
    },
  };
}

export type Service = ReturnType<typeof createService>;
