import type { Seen } from "../simulators/world.ts";
import { type Html, html } from "./html.ts";
import type { Pane } from "./pane.ts";

export const REACTIONS = ["👍", "🎉", "❤️"] as const;

const BYTES = new Intl.NumberFormat("en", { notation: "compact", style: "unit", unit: "byte", unitDisplay: "narrow" });

/** The page replaces a row only when its markup changes. */
export interface Row {
  key: string;
  html: string;
}

/** A picture that a browser draws and never runs. */
export const isPicture = ({ inline, mimeType }: NonNullable<Seen["file"]>) =>
  inline && /^image\/(png|jpeg|gif|webp)$/.test(mimeType);

/** A pane's room as its app would lay it out: each thread under its root, where the platform has threads. */
export async function timeline(pane: Pane): Promise<Row[]> {
  const messages = await pane.messages();
  const byId = new Map(messages.map((seen) => [seen.id, seen]));
  const threads = Map.groupBy(messages, (seen) => seen.thread);
  const row = (key: string, markup: Html) => ({ key, html: markup.source });
  const threadOf = (root: string) =>
    (threads.get(root) ?? []).map((seen) => row(seen.id, message(pane, seen, "threaded", quote(seen.replyTo))));

  function quote(id: string | undefined): Html | undefined {
    if (id === undefined) return undefined;
    const parent = byId.get(id);
    if (!parent) return html`<div class="quote">Deleted message</div>`;
    return html`<div class="quote"><b>${authorOf(pane, parent)}</b> ${summary(parent)}</div>`;
  }

  return messages.flatMap((seen) => {
    const { id, thread } = seen;
    if (thread === undefined) return [row(id, message(pane, seen, "", quote(seen.replyTo))), ...threadOf(id)];
    const opensOrphans = !byId.has(thread) && threads.get(thread)![0] === seen;
    return [
      ...(opensOrphans
        ? [row(thread, html`<p class="deleted">This message was deleted.</p>`), ...threadOf(thread)]
        : []),
      ...(seen.broadcast ? [row(`${id} in the channel`, message(pane, seen, "", quote(thread)))] : []),
    ];
  });
}

const authorOf = ({ platform }: Pane, seen: Seen) =>
  seen.fromBridge && !platform.showsOverride ? "chatspan" : seen.shownName;

const summary = (seen: Seen) => seen.text || seen.file?.name;

function message(pane: Pane, seen: Seen, place: "threaded" | "", quote: Html | undefined): Html {
  const author = authorOf(pane, seen);
  const names = new Map([...pane.people].map(([name, id]) => [id, name]));
  const body = seen.markup ? pane.platform.show(seen.markup, names) : html`<div class="lines">${seen.text}</div>`;
  const classes = [place, seen.fromBridge && "copy", seen.notifies.includes(pane.me) && "notifies"];
  const notes = [seen.edited && "edited", seen.pinned && "pinned", place && seen.broadcast && "also in the channel"];
  return html`
    <article class="message ${classes.filter(Boolean).join(" ")}" tabindex="-1" data-id="${seen.id}" data-summary="${summary(seen)}"
        data-typed="${pane.typed(seen.id)}">
      <span class="avatar" aria-hidden="true">${seen.fromBridge ? icon("span") : author[0]}</span>
      <div class="content">
        <div class="byline">
          <b>${author}</b>
          ${seen.fromBridge && pane.platform.showsOverride && html`<span class="tag">App</span>`}
          <span class="notes">${notes.filter(Boolean).join(" · ")}</span>
        </div>
        ${quote}
        <div class="body">${body}</div>
        ${seen.file && attachment(pane, seen)}
        ${reactions(pane, seen)}
      </div>
      <div class="actions">${actions(pane, seen)}</div>
    </article>`;
}

const icon = (name: string) => html`<svg aria-hidden="true"><use href="#${name}"></use></svg>`;

function attachment(pane: Pane, { id, file }: Seen): Html {
  const href = `/api/${pane.name}/files/${encodeURIComponent(id)}`;
  if (isPicture(file!)) return html`<img src="${href}" alt="${file!.name}">`;
  return html`
    <a class="file" href="${href}" download="${file!.name}">
      ${icon("attach")} <span>${file!.name}</span> <small>${BYTES.format(file!.size)}</small>
    </a>`;
}

function reactions(pane: Pane, seen: Seen): Html | false {
  const chips = Object.entries(seen.reactions).map(
    ([emoji, users]) => html`
      <button type="button" data-action="react" data-emoji="${emoji}" aria-pressed="${String(users.includes(pane.me))}">
        ${emoji} ${users.length}
      </button>`,
  );
  return chips.length > 0 && html`<div class="reactions">${chips}</div>`;
}

function actions(pane: Pane, seen: Seen): unknown[] {
  const { simulator, platform } = pane;
  const button = (action: string, label: string, face = icon(action), emoji = "") =>
    html`<button type="button" data-action="${action}" data-emoji="${emoji}" title="${label}" aria-label="${label}">${face}</button>`;
  return [
    simulator.react && REACTIONS.map((emoji) => button("react", `React with ${emoji}`, html`${emoji}`, emoji)),
    button("reply", platform.repliesInThreads ? "Reply, also to the channel" : "Reply"),
    platform.hasThreads && button("thread", "Reply in thread"),
    simulator.pin && button("pin", seen.pinned ? "Unpin" : "Pin"),
    pane.typed(seen.id) !== undefined && button("edit", "Edit"),
    seen.sender === pane.me && button("delete", "Delete"),
  ];
}
