import type { Json } from "../envelope/ids.ts";
import { MASK } from "../lib/log/scrubber.ts";
import type { Config } from "./schema.ts";
import { mapStrings } from "./shape.ts";

/** The effective configuration, fit to be shown. Durations are in ms and sizes in bytes. */
export function maskedConfig(config: Config): Json {
  return mapStrings<unknown>(config, (text, { secret }) => (secret ? MASK : text)) as Json;
}
