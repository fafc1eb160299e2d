import ipaddr from "ipaddr.js";

/** What a client is counted by. One subscriber has a whole /64 of IPv6 addresses. */
export function clientOf(address: string): string {
  if (!ipaddr.isValid(address)) return "unknown";
  return ipaddr.process(address).toByteArray().slice(0, 8).join(".");
}
