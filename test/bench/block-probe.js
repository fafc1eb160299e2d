// Loaded into the daemon: logs each time that its event loop was held, by the wall clock and in processor time.
const cpuMs = () => Object.values(process.threadCpuUsage()).reduce((a, b) => a + b) / 1000;
let [wall, cpu] = [performance.now(), cpuMs()];
setInterval(() => {
  const block = { msg: "blocked", wall: performance.now() - wall, cpu: cpuMs() - cpu };
  if (block.wall > 10) console.error(JSON.stringify(block));
  [wall, cpu] = [performance.now(), cpuMs()];
}, 1).unref();
