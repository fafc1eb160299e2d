import { render, type VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { SessionState } from "../src/console/app.ts";
import type { Person } from "../src/console/gate.ts";
import type { Overview } from "../src/console/overview.ts";
import { call, SIGNED_OUT, useApi } from "./api.ts";
import { Alert } from "./parts/basics.tsx";
import { linkTo, useWhereabouts, ViewContext, type ViewProps, whereabouts } from "./view.ts";
import { AuditView } from "./views/audit.tsx";
import { OverviewView } from "./views/overview.tsx";
import { QueueView } from "./views/queue.tsx";
import { SearchView } from "./views/search.tsx";
import { SignIn } from "./views/sign-in.tsx";
import { TraceView } from "./views/trace.tsx";
import { TrafficView } from "./views/traffic.tsx";
import { UndeliveredView } from "./views/undelivered.tsx";
import { UsageView } from "./views/usage.tsx";
import { number } from "./words.ts";

const LIVE_MS = 2000;
/** The other views need it only for names and the badge. */
const IN_BACKGROUND_MS = 15_000;

type View = { path: string; title: string; View(props: ViewProps): VNode; forAdmins?: boolean };

const OVERVIEW: View = { path: "", title: "Overview", View: OverviewView };
const VIEWS: readonly View[] = [
  OVERVIEW,
  { path: "queue", title: "Queue", View: QueueView },
  { path: "undelivered", title: "Undelivered", View: UndeliveredView },
  { path: "trace", title: "Trace", View: TraceView },
  { path: "traffic", title: "Traffic", View: TrafficView },
  { path: "usage", title: "Usage", View: UsageView },
  { path: "search", title: "Search", View: SearchView, forAdmins: true },
  { path: "audit", title: "Audit", View: AuditView, forAdmins: true },
];

function Shell({ person, onSession }: { person: Person; onSession(session: SessionState): void }): VNode {
  const { view, query } = useWhereabouts();
  const isAdmin = person.role === "admin";
  const views = VIEWS.filter(({ forAdmins }) => isAdmin || !forAdmins);
  const current = views.find(({ path }) => path === view) ?? OVERVIEW;
  const { data, error, reload } = useApi<Overview>("api/overview", current === OVERVIEW ? LIVE_MS : IN_BACKGROUND_MS);
  const [signOutError, setSignOutError] = useState<string>();
  const main = useRef<HTMLElement>(null);
  const props = data && { overview: data, isAdmin, query, refresh: reload };
  const failed = data?.status.failed ?? 0;
  useEffect(() => {
    document.title = `${current.title} · chatspan`;
    scrollTo(0, 0);
    // The link that led here may have gone with its view.
    if (document.activeElement === document.body) main.current?.focus({ preventScroll: true });
  }, [current]);
  const signOut = (): void =>
    void call<SessionState>("auth/session", "DELETE").then(onSession, (it: Error) => setSignOutError(it.message));

  return (
    <>
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to the content
      </button>
      <header class="top row wrap">
        <span class="brand row">
          <img src="assets/console.svg" alt="" width={26} height={26} />
          chatspan
        </span>
        <nav class="wrap" aria-label="Views">
          {views.map(({ path, title }) => (
            <a key={path} href={linkTo(path)} aria-current={path === current.path ? "page" : undefined}>
              {title} {path === "undelivered" && failed > 0 && <span class="badge">{number(failed)}</span>}
            </a>
          ))}
        </nav>
        <span class="who row faint">
          <bdi class="clipped" title={person.role}>
            {person.name}
          </bdi>
          <button type="button" class="quiet" onClick={signOut}>
            Sign out
          </button>
        </span>
      </header>
      <main ref={main} tabIndex={-1}>
        <Alert text={signOutError} />
        <Alert text={error && `${error}. ${data ? "What you see is out of date" : "Trying again"}`} />
        {props && (
          <ViewContext.Provider value={props}>
            <current.View {...props} />
          </ViewContext.Provider>
        )}
      </main>
    </>
  );
}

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
