import { unescape as percentDecode } from "node:querystring";
import type { Invocation, Platform } from "../../src/envelope/platform.ts";
import type { MatrixSettings } from "./settings.ts";

export default {
  name: "matrix",
  title: "Matrix",
  colour: "light-dark(#0a7a5a, #5fd0ac)",
  settings: async () => (await import("./settings.ts")).matrixSettings,
  createAdapter: async (settings, host) => (await import("./adapter.ts")).createMatrixAdapter(settings, host),
  setup: {
    preparation: ["Register an ordinary user for the bot, and invite it to the rooms to be linked."],
    required: [{ key: "url", label: "Homeserver address" }],
    logins: [
      {
        title: "With a login and a password",
        fields: [
          { key: "username", label: "The bot's login" },
          { key: "password", label: "The bot's password", variable: "MATRIX_PASSWORD" },
        ],
      },
      {
        title: "With an access token",
        fields: [{ key: "access_token", label: "The bot's access token", variable: "MATRIX_TOKEN" }],
      },
    ],
  },
  dialects: {
    "matrix-html": {
      async reader() {
        const { readMatrix } = await import("./dialect/read.ts");
        return (html) => readMatrix({ body: "", html, isReply: true, mentionsRoom: false });
      },
      write: async (tree) => (await import("./dialect/write.ts")).writeMatrix(tree).html,
    },
  },
  commands: [
    {
      name: "registration",
      description: "print the file that registers a Matrix account as an application service; it holds both tokens",
      options: { "--url <url>": "where the homeserver reaches the public routes, or `none` for no pushes" },
      print: registration,
    },
  ],
  readLink(link) {
    // matrix.to and the web clients: #/ROOM/$EVENT
    const [, event] = /#\/(?:room\/)?[^/]+\/((?:\$|%24)[^?]+)/.exec(link) ?? [];
    if (event) return { nativeId: percentDecode(event) };
    const [, bare] = /^matrix:[^?]*\/e\/([^?]+)/.exec(link) ?? [];
    return bare ? { nativeId: `$${percentDecode(bare)}` } : undefined;
  },
} satisfies Platform<MatrixSettings>;

async function registration(settings: MatrixSettings, invocation: Invocation): Promise<string> {
  const { account, options, publicBase, usageError } = invocation;
  if (!settings.appservice) {
    throw usageError(
      `${account} has no \`appservice\`. Give it an as_token and an hs_token, each from \`openssl rand -hex 32\`.`,
    );
  }
  const base = options.url?.replace(/\/+$/, "") ?? publicBase;
  if (base !== "none" && !(/^https?:\/\/[^?#]+$/.test(base) && URL.canParse(base))) {
    throw usageError("--url takes a web address, such as http://chatspan:8480, or none.");
  }
  const url = base === "none" ? null : `${base}/matrix/${encodeURIComponent(account)}`;
  const { registrationFile } = await import("./appservice/registration.ts");
  return registrationFile(settings, settings.appservice, url).trimEnd();
}
