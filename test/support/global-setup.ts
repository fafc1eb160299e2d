import { stopSharedPostgres } from "./postgres.ts";
import { runFolder } from "./scratch.ts";

/** Only makes the folder that the workers share: the build and the server wait for a test that needs them. */
export default function setup() {
  runFolder();
  return stopSharedPostgres;
}
