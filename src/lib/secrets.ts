import { hash, timingSafeEqual } from "node:crypto";

/** Takes the same time whatever is offered. */
export const isSameToken = (offered: string, token: string): boolean =>
  timingSafeEqual(hash("sha256", offered, "buffer"), hash("sha256", token, "buffer"));
