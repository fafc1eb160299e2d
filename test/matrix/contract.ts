import { afterAll, beforeAll, describe } from "vitest";
import { accountContract } from "./contract-account.ts";
import { inboundContract } from "./contract-inbound.ts";
import { outboundContract } from "./contract-outbound.ts";
import { resumingContract } from "./contract-resuming.ts";
import { roomsContract } from "./contract-rooms.ts";
import { serverContract } from "./contract-server.ts";

export const UPLOAD_LIMIT = 2 ** 20;

/**
 * What the Matrix adapter does, told only through the client-server API, so that it holds for the simulator and for
 * a real homeserver alike. `start` gives a server that takes uploads of up to `UPLOAD_LIMIT`.
 */
export function matrixContract(start): void {
  const world = {};
  beforeAll(async () => void Object.assign(world, await start()));
  afterAll(() => world.close?.());

  describe("the homeserver", () => serverContract(world));
  describe("the account", () => accountContract(world));
  describe("rooms", () => roomsContract(world));
  describe("inbound", () => inboundContract(world));
  describe("resuming", () => resumingContract(world));
  describe("outbound", () => outboundContract(world, UPLOAD_LIMIT));
}
