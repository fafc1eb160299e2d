export { escapeText as escapeMrkdwn } from "../../../src/format/escape.ts";
export { readMrkdwn } from "./mrkdwn-read.ts";
export { writeMrkdwn } from "./mrkdwn-write.ts";
