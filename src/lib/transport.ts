import { Failure, isFailure, type Outage } from "../envelope/failure.ts";

const NEVER_CONNECTED = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|UND_ERR_CONNECT_TIMEOUT)$/;
const UNTRUSTED = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY_LEAF_SIGNATURE/;
const NOT_TLS = /^ERR_SSL_(WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG)$/;

/** The error and those inside it: libraries wrap network errors several deep, under `cause`, `original` or `errors`. */
function layers(error: unknown, depth = 0): Record<string, unknown>[] {
  if (typeof error !== "object" || error === null || depth > 6) return [];
  const layer = error as Record<string, unknown>;
  const inner = layer.cause ?? layer.original ?? (Array.isArray(layer.errors) ? layer.errors[0] : undefined);
  return [layer, ...layers(inner, depth + 1)];
}

/** The innermost system code, such as ECONNREFUSED. */
export function errorCode(error: unknown): string | undefined {
  return layers(error)
    .map(({ code }) => code)
    .findLast((code): code is string => typeof code === "string" && /^[A-Z_0-9]+$/.test(code));
}

/**
 * Classifies a request that got no answer. Only a connection that never opened proves that nothing happened.
 * The error's own message is left out, because it may quote a URL that holds a token.
 */
export function transportFailure(error: unknown, peer: string): Failure {
  const classified = layers(error).find((layer) => layer instanceof Failure);
  if (classified instanceof Failure) return classified;
  const code = errorCode(error) ?? (error instanceof Error ? error.name : "error");
  if (UNTRUSTED.test(code)) {
    return new Failure("account", `the certificate of ${peer} is not trusted (${code})`, {
      cure: "Set ca_file for this account to the certificate of your CA, and use the host name on the certificate.",
    });
  }
  if (NOT_TLS.test(code)) {
    return new Failure("account", `${peer} does not speak TLS on this port (${code})`, {
      cure: "Check the port, or start the address with http:// if the server has no certificate.",
    });
  }
  if (NEVER_CONNECTED.test(code)) {
    return new Failure("retry", `cannot reach ${peer} (${code})`, {
      cure: "Check the address, the proxy, and that the server is up.",
      outage: "certain",
    });
  }
  return new Failure("unknown", `no answer from ${peer} (${code})`, { outage: "likely" });
}

/** What an HTTP status says of an outage. `own` is whether the body was in the platform's own form. */
export function outageOf(status: number, own: boolean): Outage | undefined {
  if ([429, 502, 503, 504].includes(status)) return "certain";
  return own ? undefined : "likely";
}

/** For a read that a message is waiting for, and would go without for good: a passing failure gets two more tries. */
export function withRetries<T>(read: () => Promise<T>, tries = 3): Promise<T> {
  return read().catch((error: unknown) => {
    if (!isFailure(error, "retry") || error.retryAfterMs !== undefined || tries === 1) throw error;
    return withRetries(read, tries - 1);
  });
}
