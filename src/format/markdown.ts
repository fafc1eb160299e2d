export { readMarkdown } from "./markdown-read.ts";
export { writeMarkdown } from "./markdown-write.ts";
