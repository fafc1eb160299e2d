import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Socket } from "node:net";
import { onTestFinished } from "vitest";

/** A loopback TCP relay to a database, which a test can pull out. */
export async function layCable(databaseUrl: string) {
  const url = new URL(databaseUrl);
  const { hostname, port } = url;
  const sockets = new Set<Socket>();
  let state: "whole" | "silent" | "refusing" = "whole";

  function carry(from: Socket, to: Socket): void {
    sockets.add(from);
    from.on("data", (chunk) => to.write(chunk));
    from.on("error", () => from.destroy());
    from.on("close", () => sockets.delete(from) && to.destroy());
    if (state === "silent") from.pause();
  }

  const server = createServer({ noDelay: true }, (near) => {
    if (state === "refusing") return void near.resetAndDestroy();
    const far = connect({ host: hostname, port: Number(port), noDelay: true });
    carry(near, far);
    carry(far, near);
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  url.port = String((server.address() as AddressInfo).port);

  /** `silent` holds every byte back, and tells neither end. */
  function set(next: typeof state): void {
    state = next;
    for (const socket of sockets) socket[({ whole: "resume", silent: "pause", refusing: "destroy" } as const)[next]]();
  }
  onTestFinished(() => {
    set("refusing");
    server.close();
  });
  return {
    url: url.href,
    set,
    /** As after a failover: the connections so far lead nowhere, and new ones work. */
    reroute() {
      for (const socket of sockets) socket.pause();
    },
  };
}
