import { useEffect, useState } from "preact/hooks";

// Every address is relative, so that the console also works under a proxy's path.

export type Parameters = Readonly<Record<string, string | number | boolean | undefined>>;

/** Sent to the window when the daemon no longer knows us. */
export const SIGNED_OUT = "signedout";

export function withQuery(path: string, parameters: Parameters): string {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined && value !== "");
  const query = new URLSearchParams(given.map(([key, value]) => [key, String(value)])).toString();
  return query ? `${path}?${query}` : path;
}

export async function call<T>(path: string, method = "GET", body?: object): Promise<T> {
  const response = await fetch(path, {
    method,
    headers: { "x-chatspan": "console", ...(body && { "content-type": "application/json" }) },
    body: body && JSON.stringify(body),
    signal: AbortSignal.timeout(30_000),
  }).catch(() => Promise.reject(new Error("chatspan does not answer")));
  if (response.ok) return response.json();
  if (response.status === 401 && path.startsWith("api/")) dispatchEvent(new Event(SIGNED_OUT));
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? `the answer was ${response.status}`);
}

export interface Loaded<T> {
  /** The last good answer, which stays while a refresh fails. */
  readonly data?: T;
  readonly error?: string;
  reload(): void;
}

/** Asks for `path` whenever it changes and, while the page can be seen, again `everyMs` after each answer. */
export function useApi<T>(path: string | undefined, everyMs?: number): Loaded<T> {
  const [answer, setAnswer] = useState<{ path?: string; data?: T; error?: string }>({});
  const [round, setRound] = useState(0);
  useEffect(() => {
    if (path === undefined) return undefined;
    const left = new AbortController();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const again = (): void => {
      if (document.hidden) document.addEventListener("visibilitychange", again, { once: true, signal: left.signal });
      else setRound(round + 1);
    };
    void call<T>(path)
      .then(
        (data) => ({ data, error: undefined }),
        (error: Error) => ({ error: error.message }),
      )
      .then((outcome) => {
        if (left.signal.aborted) return;
        setAnswer((last) => ({ ...(last.path === path && last), path, ...outcome }));
        if (everyMs) timer = setTimeout(again, everyMs);
      });
    return () => {
      left.abort();
      clearTimeout(timer);
    };
  }, [path, everyMs, round]);
  return { ...(answer.path === path && answer), reload: () => setRound((last) => last + 1) };
}
