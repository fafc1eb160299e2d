// Usage: npm exec -- node test/demo/screenshot.ts
// It needs an emoji font, such as Debian's fonts-noto-color-emoji.
import { join } from "node:path";
import { packageRoot } from "../../src/lib/package-root.ts";
import { launchChromium } from "../browser/chromium.ts";
import { launchDemo } from "./launch.ts";

const browser = await launchChromium();
const demo = launchDemo();
try {
  const page = await browser.newPage({ viewport: { width: 1280, height: 900 }, deviceScaleFactor: 1.25 });
  await page.goto(await demo.url());
  await page.getByText("queue depth 0").waitFor();
  await page.screenshot({ path: join(packageRoot, "docs/images/demo.png") });
} finally {
  await Promise.all([browser.close(), demo.stop()]);
}
