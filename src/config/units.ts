import { z } from "zod";

const MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES = { b: 1, kb: 1e3, mb: 1e6, gb: 1e9 };

function quantity(units: Readonly<Record<string, number>>, example: string) {
  return z.string().transform((value, context): number => {
    const [, amount, unit] = /^(\d+(?:\.\d+)?)\s*([a-z]+)$/.exec(value.toLowerCase()) ?? [];
    const factor = unit !== undefined && Object.hasOwn(units, unit) ? units[unit] : undefined;
    if (factor !== undefined) return Math.round(Number(amount) * factor);
    context.addIssue(`write a number and one of the units ${Object.keys(units).join(", ")}, such as ${example}`);
    return z.NEVER;
  });
}

export const duration = (fallback: string, description: string) =>
  quantity(MS, fallback).prefault(fallback).describe(description);

export const size = (fallback: string, description: string) =>
  quantity(BYTES, fallback).prefault(fallback).describe(description);

export interface Address {
  readonly host: string;
  readonly port: number;
}

export const address = z.string().transform((value, context): Address => {
  const [, host, port] = /^(?:\[?([^\s[\]]*?)\]?:)?(\d{1,5})$/.exec(value) ?? [];
  if (Number(port) <= 65_535) return { host: host || "127.0.0.1", port: Number(port) };
  context.addIssue("write a host and a port, such as 127.0.0.1:8480");
  return z.NEVER;
});

export const pattern = z.string().check((context) => {
  try {
    new RegExp(context.value, "u");
  } catch (error) {
    context.issues.push({ code: "custom", input: context.value, message: (error as Error).message });
  }
});
