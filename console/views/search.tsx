import type { VNode } from "preact";
import type { Findings } from "../../src/store/archive.ts";
import { useApi, withQuery } from "../api.ts";
import { Alert, Empty, Heading, Name, Pager, Platform, Time } from "../parts/basics.tsx";
import { Choice, Field, Filters } from "../parts/filters.tsx";
import { linkTo, type ViewProps } from "../view.ts";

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
        <Field label="Words" type="search" name="q" wide />
        <Choice label="Bridge" name="bridge" all="All bridges" options={archives} />
        <Field label="Author" name="author" placeholder="Name or id" size={14} />
        <Field label="From" type="date" name="from" />
        <Field label="To" type="date" name="to" />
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
            <li key={`${hit.messageId} ${hit.bridge}`} class="hit wrap spread">
              <p class="line wrap">
                <Name>{hit.authorName}</Name>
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
      <Pager by="offset" next={data?.next} />
    </>
  );
}
