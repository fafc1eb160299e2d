import type { ComponentChildren, VNode } from "preact";
import { useState } from "preact/hooks";
import type { Place } from "../../src/links/directory.ts";
import { type Parameters, withQuery } from "../api.ts";
import { isAdded, linkTo, platformNamed, useView, whereabouts } from "../view.ts";
import { byteSize, moment, number, sentence } from "../words.ts";

export type Tone = "ok" | "warn" | "err" | "idle";

type Parent = { readonly children?: ComponentChildren };

export const Alert = ({ text }: { text?: string }): VNode | null =>
  text ? (
    <p class="alert" role="alert">
      {sentence(text)}
    </p>
  ) : null;

export const Heading = ({ title, about, children }: Parent & { title: string; about: string }): VNode => (
  <div class="heading row wrap spread">
    <div>
      <h1>{title}</h1>
      <p class="faint">{about}</p>
    </div>
    {children}
  </div>
);

export const Empty = ({ title, children }: Parent & { title: string }): VNode => (
  <div class="card empty">
    <strong>{title}</strong>
    <p class="faint">{children}</p>
  </div>
);

export const Name = ({ children }: Parent): VNode => (
  <strong>
    <bdi>{children}</bdi>
  </strong>
);

export const State = ({ tone, children }: Parent & { tone: Tone }): VNode => (
  <span class={`state ${tone}`}>{children}</span>
);

export const Time = ({ at }: { at: number }): VNode => <time dateTime={new Date(at).toISOString()}>{moment(at)}</time>;

export function Platform({ name, children }: Parent & { name: string }): VNode {
  const { title, colour } = platformNamed(useView().overview, name);
  return (
    <bdi class="platform small clipped" style={{ color: colour }}>
      {children ?? title}
    </bdi>
  );
}

export function Room({ place }: { place: Place }): VNode {
  const platform = useView().overview.status.accounts.find(({ name }) => name === place.account)?.platform ?? "";
  const [kind, ...path] = place.account.split("/");
  const [account, room] = isAdded(place.account) ? [kind, path.at(-1)] : [place.account, place.room];
  return (
    <span class="room line" title={`${place.title ? `${place.title}, ` : ""}${place.room} on ${place.account}`}>
      <Platform name={platform}>{account}</Platform>
      <bdi class={place.title ? "clipped" : "id"}>{place.title ?? room}</bdi>
    </span>
  );
}

/** A sentence in which `this` is code. */
export const Advice = ({ text }: { text: string }): VNode => (
  <>{text.split("`").map((piece, index) => (index % 2 ? <code key={index}>{piece}</code> : piece))}</>
);

export const quotaTone = (used: number, quota: number): Tone =>
  used >= quota ? "err" : used >= 0.8 * quota ? "warn" : "ok";

export const Quota = ({ used, quota }: { used: number; quota: number }): VNode => (
  <span class={`row ${quotaTone(used, quota)}`}>
    <progress value={used} max={quota} aria-label="File quota used" />
    {Math.floor((100 * used) / quota)}% of {byteSize(quota)}
  </span>
);

export const Exports = ({ path, query, name }: { path: string; query: Parameters; name: string }): VNode => (
  <span class="actions row">
    {["csv", "json"].map((format) => (
      <a
        key={format}
        class="button"
        href={withQuery(path, { ...query, format })}
        download={`chatspan-${name}.${format}`}
      >
        Export {format.toUpperCase()}
      </a>
    ))}
  </span>
);

type Column = { readonly title: string; readonly numeric?: boolean };

export const Table = ({ label, columns, children }: Parent & { label: string; columns: readonly Column[] }): VNode => (
  <div class="card scrolls">
    <table aria-label={label}>
      <thead>
        <tr>
          {columns.map(({ title, numeric }) => (
            <th key={title} scope="col" class={numeric ? "numeric" : undefined}>
              {title}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>{children}</tbody>
    </table>
  </div>
);

/** Links between the pages of a list that can only be read onwards. `by` is the parameter that names a page. */
export function Pager({ by, next }: { by: string; next: number | undefined }): VNode {
  const { view, query } = whereabouts();
  const link = (title: string, page?: number): VNode => (
    <a class="button" href={linkTo(view, { ...query, [by]: page })}>
      {title}
    </a>
  );
  return (
    <p class="row pager">
      {query[by] && link("First page")}
      {next !== undefined && link("Next page", next)}
    </p>
  );
}

const AT_FIRST = 40;

/** The start of a long list, and a button for the rest. */
export function useShortened<T>(items: readonly T[]): [shown: readonly T[], toggle: VNode | null] {
  const [all, setAll] = useState(false);
  const toggle = (
    <p class="row pager">
      <button type="button" aria-expanded={all} onClick={() => setAll(!all)}>
        {all ? `Show the first ${AT_FIRST}` : `Show all ${number(items.length)}`}
      </button>
    </p>
  );
  return [all ? items : items.slice(0, AT_FIRST), items.length > AT_FIRST ? toggle : null];
}
