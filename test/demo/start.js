// Plain JavaScript, so that an old Node can say what is wrong. On Linux and Windows, npm scripts get Node 24.
if (process.features.typescript) await import("./main.ts");
else {
  console.error(`The demo needs Node 22.18 or later, and this is ${process.versions.node}. Install a newer Node.`);
  process.exitCode = 1;
}
