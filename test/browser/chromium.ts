import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";
import { type Browser, chromium } from "playwright-core";

const NAMES = ["chromium", "chromium-browser", "google-chrome"];

/** Left alone, Chromium calls its maker's servers at every start. */
const OFF_THE_NETWORK = [
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--disable-quic",
  "--no-first-run",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
];

/** The system's Chromium, headless, with a new profile, and able to reach loopback only. */
export function launchChromium(): Promise<Browser> {
  return chromium.launch({ executablePath: findChromium(), args: ["--disable-gpu", ...OFF_THE_NETWORK] });
}

function findChromium(): string {
  const { CHATSPAN_CHROMIUM: chosen, PATH = "" } = process.env;
  const candidates = chosen ? [chosen] : NAMES.flatMap((name) => PATH.split(delimiter).map((it) => join(it, name)));
  const found = candidates.find(isExecutable);
  if (found) return found;
  const cause = chosen ? `CHATSPAN_CHROMIUM is ${chosen}, which cannot be run` : "Chromium is not on PATH";
  throw new Error(`${cause}. Install it (on Debian: apt-get install chromium), or set CHATSPAN_CHROMIUM to its path.`);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
