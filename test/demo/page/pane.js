import { openComposer } from "./composer.js";

const AT_END_PX = 40;

/** Adds a pane to the page. `act` asks its platform to do something. */
export function openPane(details, act) {
  const pane = document.querySelector("#pane").content.firstElementChild.cloneNode(true);
  const [log, link, offline] = [".log", ".link", ".switch input"].map((selector) => pane.querySelector(selector));
  const composer = openComposer(pane.querySelector("form"), details, act, () => log.lastElementChild?.focus());
  let drawn = new Map();
  let followsEnd = true;
  let lastTop = 0;
  const follow = () => followsEnd && log.scrollTo({ top: log.scrollHeight });

  pane.dataset.platform = details.name;
  pane.ariaLabel = `${details.title} (simulated)`;
  log.ariaLabel = `Messages on ${details.title}`;
  offline.ariaLabel = `Take offline: cut the bridge off from ${details.title}`;
  pane.querySelector(".title").textContent = details.title;
  pane.querySelector(".room").textContent = `${details.roomTitle} · you are ${details.user}`;
  document.querySelector("main").append(pane);

  offline.addEventListener("change", () => composer.attempt(() => act("offline", { offline: offline.checked })));
  log.addEventListener("scroll", () => {
    // The end also moves away by itself, as when a picture loads. Only scrolling up leaves it.
    if (log.scrollHeight - log.scrollTop - log.clientHeight < AT_END_PX) followsEnd = true;
    else if (log.scrollTop < lastTop) followsEnd = false;
    lastTop = log.scrollTop;
  });
  log.addEventListener("load", follow, { capture: true });
  new ResizeObserver(follow).observe(log);
  pane.addEventListener("submit", () => {
    followsEnd = true;
  });

  log.addEventListener("click", ({ target }) => {
    const { action, emoji } = target.closest("[data-action]")?.dataset ?? {};
    if (!action) return;
    const message = target.closest(".message").dataset;
    if (["reply", "thread", "edit"].includes(action)) composer.aim(action, message);
    else composer.attempt(() => act(action, { id: message.id, emoji }));
  });

  log.addEventListener("keydown", (event) => {
    const step = { ArrowUp: -1, ArrowDown: 1, Escape: Number.POSITIVE_INFINITY }[event.key];
    if (!step) return;
    event.preventDefault();
    const messages = [...log.querySelectorAll(".message")];
    (messages[Math.max(0, messages.indexOf(event.target.closest(".message")) + step)] ?? composer).focus();
  });

  /** Rows that have not changed stay in place, with their pictures and the reader's selection. */
  function draw(rows) {
    const before = drawn;
    const focused = [...before].find(([, row]) => row.element.contains(document.activeElement))?.[0];
    drawn = new Map(rows.map(({ key, html }) => [key, before.get(key)?.html === html ? before.get(key) : parse(html)]));
    for (const [key, row] of before) if (drawn.get(key) !== row) row.element.remove();
    for (const [index, { element }] of [...drawn.values()].entries()) {
      if (log.children[index] !== element) log.insertBefore(element, log.children[index] ?? null);
    }
    if (focused && !log.contains(document.activeElement)) (drawn.get(focused)?.element ?? composer).focus();
    follow();
  }

  return {
    show(state) {
      offline.checked = state.offline;
      offline.ariaChecked = String(state.offline);
      pane.classList.toggle("offline", state.offline);
      draw(state.rows);
    },

    /** What the daemon says of this platform's account, if it answers. */
    showLink(account) {
      const [tone, words] = account?.connected ? ["good", "bridged"] : [account ? "wait" : "bad", "not bridged"];
      link.dataset.tone = tone;
      link.textContent = account?.queued ? `${words} · ${account.queued} waiting` : words;
    },
  };
}

/** The server has escaped or sanitised all that people wrote. */
function parse(html) {
  const template = document.createElement("template");
  template.innerHTML = html;
  return { html, element: template.content.firstElementChild };
}
