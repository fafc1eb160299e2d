import { join } from "node:path";
import { stopSharedPostgres } from "./postgres.ts";
import { runFolder } from "./scratch.ts";

/** Only makes the folder that the workers share: the build and the server wait for a test that needs them. */
export default function setup() {
  // Hundreds of processes load the same bundle.
  process.env.NODE_COMPILE_CACHE = join(runFolder(), "compiled");
  return stopSharedPostgres;
}
