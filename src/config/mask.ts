import type { Json } from "../envelope/ids.ts";
import type { Config } from "./schema.ts";

export function maskedConfig(config: Config): Json {
  return JSON.parse(
    JSON.stringify(config, (key, value) => (/token|secret|password|database|proxy/.test(key) ? "[secret]" : value)),
  );
}
