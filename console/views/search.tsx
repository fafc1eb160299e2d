import type { VNode } from "preact";
import type { Findings } from "../../src/store/archive.ts";
import { useApi, withQuery } from "../api.ts";
import { linkTo } from "../location.ts";
import { Alert, Empty, Heading, Pager, Platform, Time } from "../parts/basics.tsx";
import { Choice, Filters } from "../parts/filters.tsx";
import type { ViewProps } from "./view.ts";

/** The start of a day in the reader's time zone, or of the one after it. */
function midnight(day: string | undefined, daysLater: number): number | undefined {
  const date = new Date(`${day}T00:00`);
  return date.setDate(date.getDate() + daysLater) || undefined;
}

export function SearchView({ overview: { archives }, query }: ViewProps): VNode {
  const { q, bridge, author, from, to, offset } = query;
  const search = { q, bridge, author, from: midnight(from, 0), to: midnight(to, 1), offset };
  const isAsked = Boolean(q ?? bridge ?? author ?? from ?? to);
  const { data, error, reload } = useApi<Findings>(isAsked ? withQuery("api/search", search) : undefined);
  const heading = <Heading title="Search" about="Messages from every platform, in the bridges that keep an archive." />;
  if (archives.length === 0) {
    return (
      <>
        {heading}
        <Empty title="No bridge keeps an archive">
          chatspan forgets a message's text once it is delivered. To search a bridge, give it{" "}
          <code>{"archive: { retention: 90d }"}</code> in the configuration.
        </Empty>
      </>
    );
  }
  return (
    <>
      {heading}
      <Filters values={query} action="Search" onRepeat={reload}>
        <label class="wide">
          Words
          <input type="search" name="q" autocomplete="off" />
        </label>
        <Choice
          label="Bridge"
          name="bridge"
          options={[["", "All bridges"], ...archives.map((it) => [it, it] as const)]}
        />
        <label>
          Author
          <input name="author" placeholder="Name or id" size={14} autocomplete="off" />
        </label>
        <label>
          From
          <input type="date" name="from" />
        </label>
        <label>
          To
          <input type="date" name="to" />
        </label>
      </Filters>
      <Alert text={error} />
      {!isAsked && (
        <Empty title="Search in English or Russian">
          Any form of a word finds the others. Use <code>"a phrase"</code>, <code>this or that</code>, and{" "}
          <code>-without</code>.
        </Empty>
      )}
      {data?.hits.length === 0 && (
        <Empty title="Nothing found">Try fewer words or a wider range. The commonest words are not indexed.</Empty>
      )}
      {data && data.hits.length > 0 && (
        <ol class="card rows" aria-label="Messages found">
          {data.hits.map((hit) => (
            <li key={`${hit.messageId} ${hit.bridge}`} class="hit">
              <p class="route">
                <strong>
                  <bdi>{hit.authorName}</bdi>
                </strong>
                <Platform name={hit.platform} />
                <bdi class="id">{hit.authorId}</bdi>
              </p>
              <small>
                <bdi>{hit.bridge}</bdi> · <Time at={hit.writtenAt} />
                {hit.editedAt !== null && " · edited"} · <a href={linkTo("trace", { q: hit.messageId })}>Trace</a>
              </small>
              <blockquote dir="auto">
                {hit.pieces.map((piece, index) => (index % 2 ? <mark key={index}>{piece}</mark> : piece))}
              </blockquote>
            </li>
          ))}
        </ol>
      )}
      <Pager
        first={offset && linkTo("search", { ...query, offset: undefined })}
        next={data?.next !== undefined && linkTo("search", { ...query, offset: data.next })}
      />
    </>
  );
}
