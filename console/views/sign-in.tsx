import type { TargetedSubmitEvent, VNode } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";
import type { SessionState } from "../../src/console/app.ts";
import type { SignInTrouble } from "../../src/console/oidc.ts";
import { call } from "../api.ts";
import { Alert } from "../parts/basics.tsx";
import { useWhereabouts } from "../view.ts";

const TROUBLES = new Map<string | undefined, string>(
  Object.entries({
    unreachable: "The identity provider cannot be reached. The log of chatspan has the cause",
    failed: "The sign-in was not completed. Try again; if it fails again, the log of chatspan has the cause",
    "no-group": "You are in none of the groups that may use this console",
  } satisfies Record<SignInTrouble, string>),
);

interface SignInProps {
  /** Unknown while the daemon is in `trouble`. */
  readonly method: SessionState["method"] | undefined;
  readonly trouble: string | undefined;
  onSession(session: SessionState): void;
}

export function SignIn({ method, trouble, onSession }: SignInProps): VNode {
  const [refusal, setRefusal] = useState<string>();
  const { query } = useWhereabouts();
  const field = useRef<HTMLInputElement>(null);
  useEffect(() => {
    document.title = "Sign in · chatspan";
    field.current?.focus();
  }, []);

  function submit(event: TargetedSubmitEvent<HTMLFormElement>): void {
    event.preventDefault();
    call<SessionState>("auth/session", "POST", { token: field.current?.value }).then(onSession, (error: Error) => {
      setRefusal(error.message);
      field.current?.select();
    });
  }

  return (
    <main class="card sign-in">
      <h1 class="brand row">
        <img src="assets/console.svg" alt="" width={36} height={36} />
        chatspan
      </h1>
      <Alert text={refusal ?? trouble ?? TROUBLES.get(query.trouble)} />
      {method === "token" && (
        <form onSubmit={submit}>
          <label>
            Admin token
            <input ref={field} type="password" autocomplete="current-password" required />
          </label>
          <button type="submit" class="primary">
            Sign in
          </button>
          <small>
            It is <code>http.admin_token</code>, or else in the file <code>admin-token</code> in the data folder.
          </small>
        </form>
      )}
      {method === "oidc" && (
        <a class="button primary" href="auth/start">
          Sign in with your company account
        </a>
      )}
      {method === undefined && (
        <button type="button" onClick={() => location.reload()}>
          Try again
        </button>
      )}
    </main>
  );
}
