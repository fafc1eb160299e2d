import type { Command } from "commander";
import { UsageError } from "./errors.ts";
import { accountNamed, inSession, type Session } from "./session.ts";

interface Options {
  readonly url?: string;
}

export function registerRegistration(program: Command): void {
  program
    .command("registration")
    .description("print the file that registers a Matrix account as an application service; it holds both tokens")
    .argument("<account>", "a name under `accounts`")
    .option("--url <url>", "where the homeserver reaches the public routes, or `none` for no pushes")
    .action((name: string, options: Options, command: Command) =>
      inSession(command, (session) => printRegistration(session, name, options)),
    );
}

async function printRegistration({ config, output }: Session, written: string, options: Options): Promise<void> {
  const [account, settings] = accountNamed(config, written);
  if (settings.platform !== "matrix") throw new UsageError(`${account} is not a Matrix account.`);
  if (!settings.appservice) {
    throw new UsageError(
      `${account} has no \`appservice\`. Give it an as_token and an hs_token, each from \`openssl rand -hex 32\`.`,
    );
  }
  const [{ registrationFile }, { publicBase }] = await Promise.all([
    import("../../adapters/matrix/appservice/registration.ts"),
    import("../config/public-base.ts"),
  ]);
  const base = options.url?.replace(/\/+$/, "") ?? publicBase(config.http);
  if (base !== "none" && !(/^https?:\/\/[^?#]+$/.test(base) && URL.canParse(base))) {
    throw new UsageError("--url takes a web address, such as http://chatspan:8480, or none.");
  }
  const url = base === "none" ? null : `${base}/matrix/${encodeURIComponent(account)}`;
  output.verbatim(registrationFile(settings, settings.appservice, url).trimEnd());
}
