// Loaded into the daemon with --import. Its wall clock is off by the ms in a file, which may change while it runs.

import { readFileSync } from "node:fs";

const readOffset = () => Number(readFileSync(process.env.CLOCK_OFFSET_FILE!, "utf8"));
const trueNow = Date.now;
let offset = readOffset();

setInterval(() => {
  offset = readOffset();
}, 25).unref();

Date.now = () => trueNow() + offset;
globalThis.Date = new Proxy(Date, {
  construct: (target, args, derived) => Reflect.construct(target, args.length > 0 ? args : [Date.now()], derived),
});
