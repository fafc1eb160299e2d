export { readRanges } from "./ranges-read.ts";
export { writeRanges } from "./ranges-write.ts";
