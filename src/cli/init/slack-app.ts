import { createAppLink, slackManifest } from "../../../adapters/slack/manifest.ts";

/** The Slack app as lines to show: its manifest, and the link that creates it. */
export function slackApp(requestUrl?: string): { manifest: string[]; invitation: string[] } {
  const manifest = slackManifest({ requestUrl });
  return {
    manifest: JSON.stringify(manifest, null, 2).split("\n"),
    invitation: ["", "This link creates a Slack app from that manifest:", "", createAppLink(manifest), ""],
  };
}
