import { openPane } from "./pane.js";

const health = document.querySelector("#health");
const details = document.querySelector("#details");
const power = document.querySelector("#power");
const panes = new Map();

/** Throws what the visitor should read. */
async function send(path, body = {}) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
  const response = await fetch(`/api/${path}`, request).catch(() => {
    throw new Error("The demo has stopped.");
  });
  if (!response.ok) throw new Error((await response.json()).error);
}

function describe({ pid, ending, answers }) {
  if (ending) return ["bad", "Daemon down", `Ended by ${ending}. Write in any pane, then start it again.`];
  if (!pid) return ["bad", "The demo has stopped", "Start it again with npm run demo."];
  if (!answers) return ["wait", "Daemon starting", `pid ${pid}`];
  const { ready, troubles, queued, delivered } = answers;
  const figures = [`pid ${pid}`, `queue depth ${queued}`, `${delivered} delivered since its start`];
  const readiness = ready ? "/readyz 200" : `/readyz 503: ${troubles.join("; ")}`;
  return [ready ? "good" : "wait", "Daemon running", [...figures, readiness].join(" · ")];
}

function showStatus(status) {
  [health.dataset.tone, health.textContent, details.textContent] = describe(status);
  details.title = details.textContent;
  power.hidden = !status.pid && !status.ending;
  power.textContent = status.pid ? "Kill the daemon (SIGKILL)" : "Start the daemon";
  power.dataset.command = status.pid ? "kill" : "start";
  for (const link of document.querySelectorAll("[data-link]")) {
    link.hidden = !status.answers;
    if (status.answers) link.href = status.answers.links[link.dataset.link];
  }
  for (const [name, pane] of panes) pane.showLink(status.answers?.accounts[name]);
}

const events = new EventSource("/api/events");
events.addEventListener("status", ({ data }) => showStatus(JSON.parse(data)));
events.addEventListener("error", () => showStatus({}));
events.addEventListener("pane", ({ data }) => {
  const state = JSON.parse(data);
  const act = (action, body) => send(`${state.name}/${action}`, body);
  if (!panes.has(state.name)) panes.set(state.name, openPane(state, act));
  panes.get(state.name).show(state);
});

power.addEventListener("click", () => send(`daemon/${power.dataset.command}`).catch(() => showStatus({})));
