import { z } from "zod";
import type { Json } from "../envelope/ids.ts";
import { MASK } from "../lib/log/scrubber.ts";
import type { Marks } from "../lib/settings.ts";
import type { Path } from "./errors.ts";
import { type Config, configSchema } from "./schema.ts";

/** What may be written at one place in the file: its JSON Schema, in which zod keeps the marks. */
export interface Shape extends Marks {
  readonly type?: string;
  readonly description?: string;
  readonly default?: unknown;
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly properties?: Readonly<Record<string, Shape>>;
  readonly required?: readonly string[];
  readonly propertyNames?: Shape;
  readonly additionalProperties?: Shape | false;
  readonly items?: Shape;
  readonly anyOf?: readonly Shape[];
  readonly oneOf?: readonly Shape[];
}

export const configShape = z.toJSONSchema(configSchema, { io: "input", target: "draft-7" }) as Shape;

/** The alternatives of a union, each with the union's own marks; any other shape is its own only branch. */
export function branches({ anyOf, oneOf, ...shared }: Shape): Shape[] {
  return (anyOf ?? oneOf)?.flatMap((branch) => branches({ ...branch, ...shared })) ?? [shared];
}

export const isScalar = ({ type }: Shape): boolean => type !== "object" && type !== "array";

/** The only values that the shape takes, if it is an enumeration or a literal. */
export const choices = (shape: Shape): readonly unknown[] => shape.enum ?? ("const" in shape ? [shape.const] : []);

/** The key that tells the branches apart, such as `platform`. */
export function discriminator(alternatives: readonly Shape[]): string | undefined {
  const fixedInAll = (key: string): boolean => alternatives.every((it) => it.properties?.[key]?.const !== undefined);
  return alternatives.length > 1 ? Object.keys(alternatives[0]?.properties ?? {}).find(fixedInAll) : undefined;
}

/** Every key anywhere in the file, once for each shape that it can have. */
export function allKeys(within = configShape): (readonly [key: string, shape: Shape])[] {
  return branches(within).flatMap(({ properties = {}, additionalProperties, items }) => [
    ...Object.entries(properties).flatMap(([key, child]) => branches(child).map((shape) => [key, shape] as const)),
    ...[...Object.values(properties), additionalProperties, items].flatMap((child) => (child ? allKeys(child) : [])),
  ]);
}

type Change = (text: string, marks: Marks, path: Path) => string;

/** A copy of a configuration, checked or not, with each string and each name of the operator's passed through `change`. */
export function mapStrings<T>(config: T, change: Change): T {
  return mapValue(config, [configShape], [], change) as T;
}

function mapValue(value: unknown, shapes: readonly Shape[], path: Path, change: Change): unknown {
  const alternatives = shapes.flatMap(branches);
  if (typeof value === "string") {
    const keyword = alternatives.some((shape) => choices(shape).includes(value));
    return keyword ? value : change(value, Object.assign({}, ...alternatives), path);
  }
  if (Array.isArray(value)) {
    const items = alternatives.flatMap((shape) => shape.items ?? []);
    return value.map((item, index) => mapValue(item, items, [...path, index], change));
  }
  if (typeof value !== "object" || value === null) return value;

  const tag = discriminator(alternatives);
  const fitting = alternatives.filter((it) => !tag || it.properties?.[tag]?.const === Reflect.get(value, tag));
  const names = fitting.flatMap((shape) => shape.propertyNames ?? []);
  return Object.fromEntries(
    Object.entries(value).map(([key, child]) => {
      const children = fitting.flatMap((shape) => shape.properties?.[key] ?? (shape.additionalProperties || []));
      return [mapValue(key, names, [...path, key], change), mapValue(child, children, [...path, key], change)];
    }),
  );
}

/** The effective configuration, fit to be shown. Durations are in ms and sizes in bytes. */
export function maskedConfig(config: Config): Json {
  return mapStrings<unknown>(config, (text, { secret }) => (secret ? MASK : text)) as Json;
}
