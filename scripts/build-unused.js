/** Parts that libraries load whether or not anyone uses them. Each would cost memory and time at every start. */
export const UNUSED = [
  // The Slack adapter hands Bolt its events. Bolt's receivers bring Express, OAuth and every character set.
  // Its check of a request's signature lies beside them, and must stay.
  /@slack.bolt.dist.receivers.(\w+Receiver|HTTPModuleFunctions)\.js$/,
  /node_modules.@slack.oauth./,
  // Routes validate with zod.
  /node_modules.@fastify.(ajv|fast-json-stringify)-compiler./,
  // Fastify's way of making requests without a socket, for tests.
  /node_modules.light-my-request./,
  // We use undici's agent, its requests and its WebSocket.
  /node_modules.undici.lib.(mock|cache|interceptor|web.eventsource)[/\\]/,
  // For `style` attributes, which we do not allow.
  /node_modules.postcss[/\\]/,
  // The Matrix client is never started, so it neither encrypts nor takes calls.
  /matrix-js-sdk.lib.rust-crypto.index\.js$/,
  /matrix-js-sdk.lib.webrtc.(call|groupCall)(EventHandler)?\.js$/,
  // The Matrix SDK's table of look-alike letters, for its room model.
  /node_modules.unhomoglyph./,
  // Every translation of zod's messages. English is imported by itself.
  /node_modules.zod.v4.locales.index\.js$/,
];

/** An esbuild plugin that makes them empty modules. */
export const leaveOutUnused = {
  name: "leave-out-unused",
  setup(build) {
    for (const filter of UNUSED) build.onLoad({ filter }, () => ({ contents: "" }));
  },
};
