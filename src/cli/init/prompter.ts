import { checkbox, confirm, input, password, search, select } from "@inquirer/prompts";
import type { Terminal } from "../session.ts";

export interface Choice<T> {
  readonly name: string;
  readonly value: T;
}

/** The questions that `init` can put to a person. */
export type Prompter = ReturnType<typeof terminalPrompter>;

export function terminalPrompter({ output, signal }: Terminal) {
  const context = { signal };
  const cleaned = <T extends Choice<unknown>>(choices: readonly T[]): T[] =>
    choices.map((choice) => ({ ...choice, name: output.clean(choice.name) }));
  const answered = <T>(prompt: Promise<T>): Promise<T> =>
    prompt.catch((error: Error) => {
      throw error.name === "ExitPromptError" ? new Error("Cancelled. Nothing has been written.") : error;
    });
  return {
    /** Never empty. An empty answer keeps `former`. */
    async text(label: string, { former, secret }: { former?: string; secret?: boolean }) {
      if (!secret)
        return (await answered(input({ message: `${label}:`, default: former, required: true }, context))).trim();
      const message = former ? `${label} (Enter keeps it):` : `${label}:`;
      const validate = (typed: string): true | string => Boolean(typed.trim() || former) || "It cannot be empty.";
      return (await answered(password({ message, mask: true, validate }, context))).trim() || String(former);
    },
    confirm: (message: string) => answered(confirm({ message: output.clean(message), default: false }, context)),
    one: <T>(message: string, choices: readonly Choice<T>[]) =>
      answered(select({ message, choices: cleaned(choices), pageSize: 10 }, context)),
    several: <T>(message: string, choices: readonly (Choice<T> & { checked: boolean })[]) =>
      answered(checkbox({ message, choices: cleaned(choices), required: true }, context)),
    search: <T>(message: string, choices: (typed: string) => readonly Choice<T>[]) =>
      answered(search({ message, pageSize: 12, source: (typed = "") => cleaned(choices(typed.trim())) }, context)),
  };
}
