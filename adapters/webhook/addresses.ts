import ipaddr from "ipaddr.js";

/** Whether an attachment may be fetched from this IP address: it is a public one, or in one of the allowed ranges. */
export function mayDial(address: string, allowed: readonly string[]): boolean {
  if (!ipaddr.isValid(address)) return false;
  const ip = ipaddr.process(address);
  const isListed = allowed.some((range) => {
    const [base = "", bits] = range.split("/");
    const network = ipaddr.parse(base);
    return network.kind() === ip.kind() && ip.match(network, Number(bits ?? network.toByteArray().length * 8));
  });
  // Only 2000::/3 is routed on the internet.
  return isListed || (ip.range() === "unicast" && (ip.kind() === "ipv4" || ip.match(ipaddr.parse("2000::"), 3)));
}

/** What a client is counted by. One subscriber has a whole /64 of IPv6 addresses. */
export function clientOf(address: string): string {
  if (!ipaddr.isValid(address)) return "unknown";
  return ipaddr.process(address).toByteArray().slice(0, 8).join(".");
}
