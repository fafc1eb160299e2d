/** How a program for Node is bundled: the daemon, and the baseline that the benchmarks compare it with. */
export const BUNDLING = {
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: "node22.13",
  // Names stay, for stack traces. Restoring them with `keepNames` would cost time whenever a closure is made.
  minifySyntax: true,
  minifyWhitespace: true,
  // Node prints the whole line at which an uncaught error was thrown.
  lineLimit: 300,
  sourcemap: true,
  sourcesContent: false,
  legalComments: "external",
  // Bundled CommonJS libraries still `require` Node's own modules.
  banner: {
    js: 'import{createRequire as __createRequire}from"node:module";const require=__createRequire(import.meta.url);',
  },
  logLevel: "warning",
};
