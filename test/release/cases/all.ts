import { DOUBTS } from "./doubts.ts";
import { HOOKS } from "./hooks.ts";
import { MAPPINGS } from "./mappings.ts";
import { MATRIX } from "./matrix.ts";
import { QUEUES } from "./queues.ts";

/** In the order in which they are recorded. */
export const CASES = { ...MAPPINGS, ...DOUBTS, ...QUEUES, ...HOOKS, ...MATRIX };
