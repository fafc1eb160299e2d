import { isIP } from "node:net";
import { z } from "zod";
import { code, didYouMean, nearest } from "./advice.ts";

// Kinds of value. The message of a check is shown as the fix.

type Quantity = z.ZodPrefault<z.ZodType<number, string>>;
type Units = readonly (readonly [names: RegExp, factor: number])[];

const MS: Units = [
  [/^(ms|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1000],
  [/^(m|mins?|minutes?)$/, 60_000],
  [/^(h|hours?)$/, 3_600_000],
  [/^(d|days?)$/, 86_400_000],
  [/^(w|weeks?)$/, 7 * 86_400_000],
  [/^(y|years?)$/, 365 * 86_400_000],
];

const BYTES: Units = [
  [/^(b|bytes?)$/, 1],
  ...["k", "m", "g", "t"].flatMap(
    (prefix, index): Units => [
      [new RegExp(`^${prefix}b?$`), 1000 ** (index + 1)],
      [new RegExp(`^${prefix}ib?$`), 1024 ** (index + 1)],
    ],
  ),
];

/** A century keeps every deadline within the dates that JavaScript and PostgreSQL can hold. */
const LONGEST_MS = 100 * 365 * 86_400_000;

/** The sum of terms such as `1h 30m`, or NaN. */
function amount(text: string, units: Units): number {
  if (text === "0") return 0;
  let sum = 0;
  const rest = text.toLowerCase().replace(/(\d+(?:\.\d+)?)\s*([a-z]+)\s*/gy, (_term, count: string, unit: string) => {
    sum += Number(count) * (units.find(([names]) => names.test(unit))?.[1] ?? Number.NaN);
    return "";
  });
  return rest === "" ? Math.round(sum) : Number.NaN;
}

function quantity(units: Units, least: number, most: number, form: string): z.ZodType<number, string> {
  return z.string().transform((text, context): number => {
    const value = amount(text, units);
    if (value >= least && value <= most) return value;
    const problem = Number.isNaN(value) ? "is not valid" : value < least ? "must be more than zero" : "is too large";
    context.addIssue({ code: "custom", message: `write a number and ${form}`, params: { problem } });
    return z.NEVER;
  });
}

const TIME_FORM = "one of the units ms, s, m, h and d, such as 30s";

/** More than zero. */
export const timeSpan = quantity(MS, 1, LONGEST_MS, TIME_FORM);

export const duration = (fallback: string, description: string): Quantity =>
  timeSpan.prefault(fallback).describe(description);

/** A duration that may be zero. */
export const delay = (fallback: string, description: string): Quantity =>
  quantity(MS, 0, LONGEST_MS, TIME_FORM).prefault(fallback).describe(description);

export const volume = quantity(BYTES, 1, Number.MAX_SAFE_INTEGER, "one of the units B, kB, MB and GB, such as 100MB");

export const size = (fallback: string, description: string): Quantity =>
  volume.prefault(fallback).describe(description);

export const toggle = (on: boolean, description: string) => z.boolean().default(on).describe(description);

export const count = (fallback: number, description: string) =>
  z.int().positive().default(fallback).describe(description);

export interface Address {
  readonly host: string;
  readonly port: number;
}

export const address = z.string().transform((value, context): Address => {
  const [, ipv6, name, port] = /^(?:http:\/\/)?(?:\[([\da-f:.]+)\]:|([\w.-]*):)?(\d{1,5})\/?$/i.exec(value) ?? [];
  if (Number(port) <= 65_535) return { host: (ipv6 ?? name)?.toLowerCase() || "127.0.0.1", port: Number(port) };
  context.addIssue("write a host and a port, such as 127.0.0.1:8480 or [::1]:8480");
  return z.NEVER;
});

export const addressRange = z.string().refine((range) => {
  const [, base = "", bits] = /^([^/%]+)(?:\/([1-9]\d*))?$/.exec(range) ?? [];
  return isIP(base) !== 0 && Number(bits ?? 0) <= (isIP(base) === 4 ? 32 : 128);
}, "write an IP address or a range, such as 10.1.2.3 or 10.0.0.0/8");

export const pattern = z
  .string()
  .superRefine((source, context) => {
    try {
      new RegExp(source, "u");
    } catch (error) {
      const problem = `is not a regular expression (${(error as Error).message.split(": ").at(-1)})`;
      const message =
        "put a backslash before each of ( ) [ ] { } * + ? . that stands for itself, and before no other sign";
      context.addIssue({ code: "custom", message, params: { problem } });
    }
  })
  .meta({ verbatim: true });

/** Text with `{placeholders}`, which may be written in any letter case. */
export const template = (...placeholders: string[]): z.ZodString => {
  const known = placeholders.map((name) => `{${name}}`);
  const inBraces = /\{[^{}]*\}/g;
  return z
    .string()
    .min(1)
    .overwrite((text) => text.replace(inBraces, (it) => it.toLowerCase().replaceAll(" ", "")))
    .superRefine((text, context) => {
      const unknown = text.match(inBraces)?.find((it) => !known.includes(it));
      if (unknown === undefined && !/[{}]/.test(text.replace(inBraces, ""))) return;
      const problem = unknown
        ? `has the unknown placeholder ${code(unknown)}`
        : "has a brace that is not a placeholder's";
      context.addIssue({ code: "custom", message: didYouMean(unknown ?? "", known), params: { problem } });
    });
};

export const timeZone = z.string().transform((name, context): string => {
  // The usual answer, without the cost of loading the zones.
  if (name === "UTC") return name;
  try {
    const { timeZone: proper } = new Intl.DateTimeFormat("en", { timeZone: name }).resolvedOptions();
    // Intl answers with old names for some zones, so only its letter case is taken.
    return proper.toLowerCase() === name.toLowerCase() ? proper : name;
  } catch {
    const zones = Intl.supportedValuesOf("timeZone");
    const city = nearest(
      name.split("/").at(-1) ?? name,
      zones.map((zone) => zone.split("/").at(-1) ?? zone),
    );
    const guess = zones.find((zone) => zone.endsWith(`/${city}`));
    const message = guess ? `did you mean ${code(guess)}?` : "write an IANA name, such as Europe/Moscow, or UTC";
    context.addIssue({ code: "custom", message, params: { problem: "is not a time zone" } });
    return z.NEVER;
  }
});

/** An account's name is a segment of its public routes, where proxies would resolve dots and encoded slashes. */
export const urlName = z.string().refine((name) => /^(?!\.\.?$)[^/\\\p{Cc}\p{Cs}]{1,64}$/u.test(name), {
  message: "use up to 64 characters, without slashes, and something other than . or ..",
  params: { problem: "cannot be part of a URL" },
});

export const accountName = z.string().min(1).meta({ accountName: true });
