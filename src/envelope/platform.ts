import type { z } from "zod";
import type { Adapter } from "./adapter.ts";
import type { Host } from "./host.ts";
import type { RichText } from "./rich-text.ts";

/**
 * All that the rest of chatspan knows of a platform: the default export of its `platform.ts`. Every command loads
 * that file, so it imports the platform's code and libraries only inside its functions.
 */
export interface Platform<Settings extends { readonly platform: string } = { readonly platform: string }> {
  /** The value of an account's `platform`, and the start of its public routes and of its flags in `init`. */
  readonly name: Settings["platform"];
  readonly title: string;
  /** Of its name in the console, in CSS. */
  readonly colour: string;
  /** The keys of an account, among them `platform` and `commonAccountKeys`. The manual's tables are made from it. */
  settings(): Promise<z.ZodType<Settings>>;
  createAdapter(settings: Settings, host: Host): Promise<Adapter>;
  readonly setup: Setup;
  /** For `convert`, by name. */
  readonly dialects?: Readonly<Record<string, Dialect>>;
  readonly commands?: readonly AccountCommand<Settings>[];
  /** The message that a link from one of its apps leads to. `room` is given where ids are unique only within one. */
  readLink?(link: string): { readonly nativeId: string; readonly room?: string } | undefined;
}

/** What `init` asks about an account. */
export interface Setup {
  /** What the operator has to do on the platform first. */
  readonly preparation: readonly string[];
  /** Where an app has to be created: its manifest, and a sentence with the link that does it. */
  manifest?(eventsUrl?: string): Promise<{ readonly manifest: string; readonly invitation: string }>;
  readonly required: readonly Field[];
  /** One of these is needed. */
  readonly logins: readonly Login[];
  /** Offered once something has gone wrong, after the CA and the proxy. */
  readonly extras?: readonly Field[];
}

export interface Login {
  /** Without one, it is for flags only. */
  readonly title?: string;
  readonly fields: readonly Field[];
}

/** One key of an account. */
export interface Field {
  readonly key: string;
  readonly label: string;
  /** Makes it a secret: the name under which it goes into .env. */
  readonly variable?: string;
}

export interface Dialect {
  reader(): Promise<(input: string) => RichText>;
  write(tree: RichText): Promise<string>;
}

/** `chatspan NAME ACCOUNT`, which prints something about one of the platform's accounts. */
export interface AccountCommand<Settings> {
  readonly name: string;
  readonly description: string;
  /** Descriptions, by flags such as `--url <url>`. */
  readonly options: Readonly<Record<string, string>>;
  print(settings: Settings, invocation: Invocation): Promise<string>;
}

export interface Invocation {
  readonly account: string;
  readonly options: Readonly<Record<string, string | undefined>>;
  /** The address of the public routes, as far as the configuration tells. */
  readonly publicBase: string;
  /** The error to throw when the command has been called wrongly. */
  usageError(message: string): Error;
}
