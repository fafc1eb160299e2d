import { render, type VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import type { SessionState } from "../src/console/access/routes.ts";
import { call, SIGNED_OUT } from "./api.ts";
import { linkTo, whereabouts } from "./location.ts";
import { Shell } from "./shell.tsx";
import { SignIn } from "./views/sign-in.tsx";

/** A link may bring the token after its `#`, which no server sees. It leaves the address at once. */
function firstSession(): Promise<SessionState> {
  const { view, query } = whereabouts();
  const { token, ...rest } = query;
  if (token === undefined) return call("auth/session");
  history.replaceState(null, "", linkTo(view, rest));
  return call<SessionState>("auth/session", "POST", { token }).catch(() => call("auth/session"));
}

function Console(): VNode | null {
  const [session, setSession] = useState<SessionState>();
  const [trouble, setTrouble] = useState<string>();
  useEffect(() => {
    const look = (): void => void firstSession().then(setSession, (error: Error) => setTrouble(error.message));
    look();
    addEventListener(SIGNED_OUT, look);
    return () => removeEventListener(SIGNED_OUT, look);
  }, []);
  if (session?.person) return <Shell person={session.person} onSession={setSession} />;
  return session || trouble ? <SignIn method={session?.method} trouble={trouble} onSession={setSession} /> : null;
}

render(<Console />, document.body);
