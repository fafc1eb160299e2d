import type { Command } from "commander";
import { jsonOption, timeoutOption } from "./options.ts";
import { problemLines } from "./output.ts";
import { accountNamed, inSession, type Session } from "./session.ts";

interface Options {
  readonly json?: boolean;
  readonly timeout: number;
}

export function registerRooms(program: Command): void {
  program
    .command("rooms")
    .description("list the rooms that an account can see, with their ids")
    .argument("<account>", "a name under `accounts`")
    .addOption(jsonOption())
    .addOption(timeoutOption())
    .action((name: string, options: Options, command: Command) =>
      inSession(command, (session) => list(session, name, options)),
    );
}

async function list(session: Session, written: string, options: Options): Promise<void> {
  const { config, output } = session;
  const [account, settings] = accountNamed(config, written);
  const { listRooms } = await import("../operator/check.ts");
  const answer = await listRooms(account, settings, { ...session, timeoutMs: options.timeout });
  if ("declined" in answer) throw new Error(problemLines(answer.declined, `${account}: `).map(output.clean).join("\n"));

  const rooms = answer.rooms.toSorted((a, b) => a.title.localeCompare(b.title));
  if (options.json) output.json(rooms);
  else if (rooms.length > 0) output.table([["ID", "TITLE"], ...rooms.map(({ id, title }) => [id, title])]);
  else output.remark(`${account} sees no rooms. Add or invite its bot to one.`);
}
