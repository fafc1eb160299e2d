import { randomId } from "./accounts.ts";
import type { WireResponse } from "./client.ts";
import type { Homeserver } from "./homeserver.ts";
import { invalid, notFound, Refusal } from "./refusal.ts";
import type { Route } from "./route.ts";

/** What a download of each `mxc://` address answers. */
export type MediaStore = Map<string, WireResponse>;

export const mediaRoutes = ({ name, quirks }: Homeserver, media: MediaStore): Route[] => [
  { pattern: "GET /v1/media/config", since: 11, handle: () => ({ "m.upload.size": quirks.uploadLimit }) },
  {
    pattern: "POST /_matrix/media/v3/upload",
    operation: "upload",
    handle({ headers, query, bytes }) {
      if (quirks.uploadNeedsLength && headers["transfer-encoding"])
        throw invalid("Request must specify a Content-Length");
      if (bytes.length > quirks.uploadLimit) throw new Refusal(413, "M_TOO_LARGE", "Upload request body is too large");
      const uri = `mxc://${name}/${randomId(18)}`;
      const described = {
        "content-type": headers["content-type"] ?? "application/octet-stream",
        "content-disposition": `attachment; filename*=utf-8''${encodeURIComponent(query.get("filename") ?? "")}`,
      };
      media.set(uri, { status: 200, headers: described, body: bytes });
      return { content_uri: uri };
    },
  },
  {
    pattern: "GET /v1/media/download/:server/:id",
    operation: "download",
    since: 11,
    handle({ params }) {
      const answer = media.get(`mxc://${params.server}/${params.id}`);
      if (!answer) throw notFound("Not found");
      return answer;
    },
  },
];
