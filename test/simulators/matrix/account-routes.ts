import type { Homeserver } from "./homeserver.ts";
import { forbidden } from "./refusal.ts";
import type { Route } from "./route.ts";

export const accountRoutes = ({ accounts, quirks }: Homeserver): Route[] => [
  {
    pattern: "GET /versions",
    open: true,
    handle: () => ({ versions: Array.from({ length: quirks.specVersion }, (_, index) => `v1.${index + 1}`) }),
  },
  { pattern: "POST /v3/register", open: true, handle: ({ body }) => accounts.register(body) },
  { pattern: "POST /v3/login", open: true, handle: ({ body }) => accounts.logIn(body) },
  {
    pattern: "GET /v3/account/whoami",
    handle: ({ session }) => ({ user_id: session.user, device_id: session.device, is_guest: false }),
  },
  {
    pattern: "POST /v3/account/password",
    handle({ session, body }) {
      accounts.changePassword(session, body);
      return {};
    },
  },
  {
    pattern: "POST /v3/logout",
    handle({ session }) {
      accounts.end(({ user, device }) => user === session.user && device === session.device);
      return {};
    },
  },
  {
    pattern: "POST /v3/logout/all",
    handle({ session }) {
      accounts.end(({ user }) => user === session.user);
      return {};
    },
  },
  {
    pattern: "PUT /v3/profile/:user/displayname",
    handle({ session, params, body }) {
      if (params.user !== session.user) throw forbidden("Cannot set another user's displayname");
      accounts.users.get(session.user)!.displayname = body.displayname;
      return {};
    },
  },
];
