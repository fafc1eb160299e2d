/** What Linux knows of running processes. */
import { readdirSync, readFileSync } from "node:fs";

const TICK_MS = 10;

/** Empty for a process that has just ended. */
function read(pid: number | string, file: string): string {
  try {
    return readFileSync(`/proc/${pid}/${file}`, "utf8");
  } catch {
    return "";
  }
}

/** The numbers in `stat` that follow the name and the state. */
const stat = (pid): number[] => read(pid, "stat").split(") ").at(-1)!.split(" ").slice(1).map(Number);

export const sum = (numbers: number[]): number => numbers.reduce((a, b) => a + b, 0);

export const withChildren = (parent: number): number[] => [
  parent,
  ...readdirSync("/proc")
    .map(Number)
    .filter((pid) => pid && stat(pid)[0] === parent),
];

/** User and system time, with that of the children that have ended. */
export const cpuMs = (pid: number): number => sum(stat(pid).slice(10, 14)) * TICK_MS;

const megabytes = (text: string, field: string): number =>
  (Number(new RegExp(`^${field}:\\s+(\\d+)`, "m").exec(text)?.[1] ?? 0) * 1024) / 1e6;

/** Counts every page in full, even one that is shared with another process. */
export const residentMb = (pid: number): number => megabytes(read(pid, "status"), "VmRSS");

/** Divides each page among the processes that share it. */
export const proportionalMb = (pid: number): number => megabytes(read(pid, "smaps_rollup"), "Pss");

export const openHandles = (pid: number): number => readdirSync(`/proc/${pid}/fd`).length;

/** On a virtual machine: the share of the processor time wanted from now on that the host gives to others. */
export function watchSteal(): () => number {
  const read = () => {
    const [user, nice, system, , , irq, softIrq, stolen] = readFileSync("/proc/stat", "utf8")
      .match(/\d+/g)!
      .map(Number);
    return { stolen, wanted: sum([user, nice, system, irq, softIrq, stolen]) };
  };
  const before = read();
  return () => {
    const after = read();
    return (after.stolen - before.stolen) / (after.wanted - before.wanted);
  };
}
