import { Failure } from "./failure.ts";

const NEVER_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/;
const UNTRUSTED = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY_LEAF_SIGNATURE/;

/** Libraries wrap network errors several deep, under `cause`, `original` or `errors`. */
function errorCode(error: unknown, depth = 0): string | undefined {
  if (typeof error !== "object" || error === null || depth > 6) return undefined;
  const { code, cause, original, errors } = error as Record<string, unknown>;
  const inner = errorCode(cause ?? original ?? (Array.isArray(errors) ? errors[0] : undefined), depth + 1);
  return inner ?? (typeof code === "string" && /^[A-Z_0-9]+$/.test(code) ? code : undefined);
}

/**
 * Classifies a request that got no answer. Only a connection that never opened proves that nothing happened.
 * The error's own message is left out, because it may quote a URL that holds a token.
 */
export function transportFailure(error: unknown, peer: string): Failure {
  if (error instanceof Failure) return error;
  const code = errorCode(error) ?? (error instanceof Error ? error.name : "error");
  if (UNTRUSTED.test(code)) {
    return new Failure("account", `the certificate of ${peer} is not trusted (${code})`, {
      cure: "Set ca_file for this account to the certificate of your CA, and use the host name on the certificate.",
    });
  }
  if (NEVER_CONNECTED.test(code)) {
    return new Failure("retry", `cannot reach ${peer} (${code})`, {
      cure: "Check the address, the proxy, and that the server is up.",
    });
  }
  return new Failure("unknown", `no answer from ${peer} (${code})`);
}

/** How far a server's clock is ahead of ours. `Date` has whole seconds, so a small difference counts as none. */
export function clockSkew(dateHeader: string | null | undefined, now: number): number {
  const skew = Date.parse(dateHeader ?? "") + 500 - now;
  return Math.abs(skew) > 3000 ? skew : 0;
}
