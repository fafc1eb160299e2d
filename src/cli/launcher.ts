import { Socket } from "node:net";

/** When bin/chatspan.js has handed over to another Node, stops this process if the launcher is killed. */
export function exitWithLauncher(): void {
  const fd = process.env.CHATSPAN_LAUNCHER_FD;
  if (!fd) return;
  delete process.env.CHATSPAN_LAUNCHER_FD;
  new Socket({ fd: Number(fd), writable: false })
    .on("error", () => {}) // "close" follows.
    .on("close", () => process.kill(process.pid, "SIGTERM"))
    .resume()
    .unref();
}
