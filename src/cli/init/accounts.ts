import { resolve } from "node:path";
import type { AccountSettings } from "../../../adapters/registry.ts";
import { type Problem, problemOf } from "../../envelope/failure.ts";
import type { Field, Login, Platform } from "../../envelope/platform.ts";
import { createLog } from "../../lib/log/log.ts";
import { proxySecrets } from "../../lib/network/proxy-choice.ts";
import { type Connection, connectDirectly } from "../../operator/direct.ts";
import { diagnose } from "../../operator/inspection.ts";
import { type Output, problemLines } from "../output.ts";
import { UsageError } from "../session.ts";
import { compose, readBack } from "./document.ts";
import { type Dialogue, extrasOf, flagOf, type InitOptions, type Preset, type Values } from "./options.ts";
import type { Prompter } from "./prompter.ts";

export interface NewAccount extends Preset {
  /** Kept open to list and try rooms, since logins may be rationed. Absent if it has not been verified. */
  readonly connection?: Connection;
}

interface Trial {
  readonly connection?: Connection;
  readonly problems: readonly Problem[];
  /** The file could not be loaded with these values. */
  readonly invalid?: boolean;
}

/** Gathers an account's details, and tries them until they work or the operator settles for them. */
export async function setUpAccount(preset: Preset, options: InitOptions, dialogue: Dialogue): Promise<NewAccount> {
  const { prompter, output } = dialogue;
  const draft = { ...preset, values: { ...preset.values } };
  if (prompter) await interview(draft, prompter, output);
  else insistOnFlags(draft);
  for (;;) {
    const trial = await tryOut(draft, options, dialogue);
    const { connection, problems, invalid } = trial;
    if (problems.length === 0) {
      if (connection) output.lines(`${draft.platform.title}: connected as ${connection.identity.user}.`);
      return { ...draft, connection };
    }
    let kept = false;
    try {
      const lead = prompter ? "That does not work yet: " : `${draft.platform.name}: `;
      const lines = problems.flatMap((problem) => problemLines(problem, lead));
      if (!prompter) throw invalid ? new UsageError(lines.join("\n")) : unverified(lines, dialogue);
      output.lines(...lines);
      kept = await offerRemedies(draft, trial, prompter);
      if (kept) return { ...draft, connection };
    } finally {
      if (!kept) await connection?.close();
    }
  }
}

export function unverified(lines: readonly string[], { output }: Dialogue): Error {
  const advice = "Nothing has been written. Add --no-verify to write it anyway.";
  return new Error([...lines, advice].map(output.clean).join("\n"));
}

/** The way of logging in that has been begun, a complete one first. */
function begunLogin({ setup: { logins } }: Platform, values: Values): Login | undefined {
  const isGiven = ({ key }: Field): boolean => key in values;
  return logins.find(({ fields }) => fields.every(isGiven)) ?? logins.find(({ fields }) => fields.some(isGiven));
}

function missingFields(platform: Platform, values: Values): Field[] {
  const login = begunLogin(platform, values) ?? platform.setup.logins[0];
  return [...platform.setup.required, ...(login?.fields ?? [])].filter(({ key }) => !(key in values));
}

function insistOnFlags({ platform, values }: Preset): void {
  const missing = missingFields(platform, values);
  const ways = missing.map(({ key, variable }) => flagOf(platform, key) + (variable ? ` (or $${variable})` : ""));
  if (missing.length > 0) throw new UsageError(`${platform.title} also needs ${ways.join(" and ")}.`);
}

async function interview({ platform, values }: Preset, prompter: Prompter, output: Output): Promise<void> {
  if (missingFields(platform, values).length === 0) return;
  output.lines("", `── ${platform.title} ──`);
  const app = await platform.setup.manifest?.();
  if (app) output.verbatim(app.manifest, app.invitation);
  output.lines(...platform.setup.preparation, "");
  const isMissing = ({ key }: Field): boolean => !(key in values);
  await askFor(platform.setup.required.filter(isMissing), values, prompter);
  const login = begunLogin(platform, values) ?? (await chooseLogin(platform, prompter));
  await askFor(login.fields.filter(isMissing), values, prompter);
}

async function chooseLogin({ setup: { logins } }: Platform, prompter: Prompter): Promise<Login> {
  const choices = logins.flatMap((login) => (login.title ? { name: login.title, value: login } : []));
  const [first, second] = choices;
  return first && !second ? first.value : prompter.one("How does the bot log in?", choices);
}

async function askFor(fields: readonly Field[], values: Values, prompter: Prompter): Promise<void> {
  for (const { key, label, variable } of fields) {
    values[key] = await prompter.text(label, { former: values[key], secret: variable !== undefined });
  }
}

async function tryOut({ platform, values }: Preset, options: InitOptions, dialogue: Dialogue): Promise<Trial> {
  const { output, env, signal } = dialogue;
  if (values.ca_file) values.ca_file = resolve(values.ca_file);
  const document = compose({ ...options, accounts: [{ platform, values }], bridges: new Map() });
  const secrets = [...document.secrets.values(), ...proxySecrets(env)];
  output.hide(secrets);
  try {
    const settings = (await readBack(document)).accounts[platform.name] as AccountSettings;
    if (!options.verify) return { problems: [] };
    const log = createLog({ level: "error", format: "text" }, secrets);
    const connection = await connectDirectly(platform.name, settings, { log, signal });
    const { problems, notes } = await diagnose(connection.adapter, signal);
    output.lines(...notes.flatMap((note) => problemLines(note, "Note: ")));
    return { connection, problems };
  } catch (error) {
    signal.throwIfAborted();
    return { problems: [problemOf(error)], invalid: error instanceof UsageError };
  }
}

/** True if the operator settles for the account as it is. */
async function offerRemedies({ platform, values }: Preset, trial: Trial, prompter: Prompter): Promise<boolean> {
  const said = trial.problems.map(({ reason, cure }) => `${reason} ${cure}`).join(" ");
  const isNamed = ({ key }: Field): boolean => key.includes("_") && said.includes(key);
  const set = (field: Field) => ({ name: `${field.key in values ? "Change" : "Add"}: ${field.label}`, value: field });
  const extras = extrasOf(platform);
  const given = extras.filter(({ key }) => key in values);
  const remedy = await prompter.one<Field | "reenter" | "again" | "keep" | "reset">("What now?", [
    ...extras.filter(isNamed).map(set),
    { name: "Enter the details again", value: "reenter" },
    { name: "Try again as it is", value: "again" },
    ...extras.filter((field) => !isNamed(field)).map(set),
    ...(given.length > 0
      ? [{ name: `Remove: ${given.map(({ key }) => key).join(", ")}`, value: "reset" as const }]
      : []),
    ...(trial.invalid ? [] : [{ name: "Keep it, and mend it later", value: "keep" as const }]),
  ]);
  if (typeof remedy === "object") await askFor([remedy], values, prompter);
  if (remedy === "reset") for (const { key } of given) delete values[key];
  if (remedy === "reenter") {
    await askFor(platform.setup.required, values, prompter);
    const login = await chooseLogin(platform, prompter);
    const unused = platform.setup.logins.flatMap((other) => (other === login ? [] : other.fields));
    for (const { key } of unused) delete values[key];
    await askFor(login.fields, values, prompter);
  }
  return remedy === "keep";
}
