import { createAppLink, slackManifest } from "../../../adapters/slack/manifest.ts";

/** The Slack app as text to show: its manifest, and the link that creates it. */
export function slackApp(requestUrl?: string): { manifest: string; invitation: string } {
  const manifest = slackManifest({ requestUrl });
  return {
    manifest: JSON.stringify(manifest, null, 2),
    invitation: `\nThis link creates a Slack app from that manifest:\n\n${createAppLink(manifest)}\n`,
  };
}
