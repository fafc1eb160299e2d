import type { ServerResponse } from "node:http";

/** Answers 200, then sends a space now and then until the client hangs up. */
export function answerEndlessly(response: ServerResponse, type: string): void {
  if (response.destroyed) return;
  response.writeHead(200, { "content-type": type }).write(" ");
  const timer = setInterval(() => response.write(" "), 20);
  response.once("close", () => clearInterval(timer));
}
