import type { VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { Person } from "../src/console/access/gate.ts";
import type { SessionState } from "../src/console/access/routes.ts";
import type { Overview } from "../src/console/overview.ts";
import { call, useApi } from "./api.ts";
import { linkTo, useWhereabouts } from "./location.ts";
import { Alert } from "./parts/basics.tsx";
import { Platforms } from "./platforms.ts";
import { AuditView } from "./views/audit.tsx";
import { OverviewView } from "./views/overview.tsx";
import { QueueView } from "./views/queue.tsx";
import { SearchView } from "./views/search.tsx";
import { TraceView } from "./views/trace.tsx";
import { TrafficView } from "./views/traffic.tsx";
import { UndeliveredView } from "./views/undelivered.tsx";
import { UsageView } from "./views/usage.tsx";
import { number } from "./words.ts";

const LIVE_MS = 2000;
/** The other views need it only for names and the badge. */
const IN_BACKGROUND_MS = 15_000;

const OVERVIEW = { path: "", title: "Overview", View: OverviewView, forAdmins: false };
const VIEWS = [
  OVERVIEW,
  { path: "queue", title: "Queue", View: QueueView, forAdmins: false },
  { path: "undelivered", title: "Undelivered", View: UndeliveredView, forAdmins: false },
  { path: "trace", title: "Trace", View: TraceView, forAdmins: false },
  { path: "traffic", title: "Traffic", View: TrafficView, forAdmins: false },
  { path: "usage", title: "Usage", View: UsageView, forAdmins: false },
  { path: "search", title: "Search", View: SearchView, forAdmins: true },
  { path: "audit", title: "Audit", View: AuditView, forAdmins: true },
];

export function Shell({ person, onSession }: { person: Person; onSession(session: SessionState): void }): VNode {
  const { view, query } = useWhereabouts();
  const isAdmin = person.role === "admin";
  const views = VIEWS.filter(({ forAdmins }) => isAdmin || !forAdmins);
  const current = views.find(({ path }) => path === view) ?? OVERVIEW;
  const { data, error, reload } = useApi<Overview>("api/overview", current === OVERVIEW ? LIVE_MS : IN_BACKGROUND_MS);
  const [signOutError, setSignOutError] = useState<string>();
  const main = useRef<HTMLElement>(null);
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
      <header class="top">
        <span class="brand">
          <img src="assets/console.svg" alt="" width={26} height={26} />
          chatspan
        </span>
        <nav aria-label="Views">
          {views.map(({ path, title }) => (
            <a key={path} href={linkTo(path)} aria-current={path === current.path ? "page" : undefined}>
              {title} {path === "undelivered" && failed > 0 && <span class="badge">{number(failed)}</span>}
            </a>
          ))}
        </nav>
        <span class="who">
          <bdi title={person.role}>{person.name}</bdi>
          <button type="button" class="quiet" onClick={signOut}>
            Sign out
          </button>
        </span>
      </header>
      <main ref={main} tabIndex={-1}>
        <Alert text={signOutError} />
        <Alert text={error && `${error}. ${data ? "What you see is out of date" : "Trying again"}`} />
        {data && (
          <Platforms.Provider value={data.platforms}>
            <current.View overview={data} isAdmin={isAdmin} query={query} refresh={reload} />
          </Platforms.Provider>
        )}
      </main>
    </>
  );
}
