import { join } from "node:path";
import { pythonWith } from "./python.ts";

/** Or each test file would install Synapse for itself, against its own time limit. */
export default async function setup() {
  const files = ["requirements-synapse.txt", "requirements-trueconf.txt"];
  await Promise.all(files.map((file) => pythonWith(join(import.meta.dirname, file))));
}
