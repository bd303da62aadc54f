// The page's header: the lab's name, whether it answers, and the result of the last action.

import { byId, h, show } from "./dom.js";
import { clock, count, number, sentence } from "./format.js";
import { change, state } from "./state.js";
import { button, prose } from "./widgets.js";

const chip = (tone, ...text) => h("span", { class: `chip ${tone}` }, text);

export function drawHeader() {
  const { status, trouble } = state;
  document.title = status ? `${status.topology} · mplslab` : "mplslab";
  show(
    byId("header"),
    h("img", { src: "icon.svg", alt: "", width: 22, height: 22 }),
    h("h1", null, "mplslab", status && [" ", h("bdi", { title: status.topology }, status.topology)]),
    status && summary(status),
    h("span", { class: `pulse ${trouble || !status ? "off" : ""}`, key: "pulse" }, trouble || !status ? "Not connected" : "Live"),
  );
  byId("main").classList.toggle("stale", Boolean(trouble));
  show(byId("trouble"), trouble ? troubleText(trouble) : notes(status));
  show(byId("done"), state.done && h("p", { key: state.done.id }, state.done.text));
  show(byId("failed"), state.failed && h("p", null, h("span", null, state.failed),
    button("×", () => change({ failed: null }), { class: "close", "aria-label": "Dismiss" })));
}

function summary(status) {
  const lost = status.without_path.length;
  return [
    status.simulated ? chip("warn", "Simulated: no packets are sent") : chip("", "Real packets on ", h("b", null, status.dataplane)),
    status.application
      ? chip(status.application.running ? "" : "bad", "Application ", h("b", null, status.application.file.split("/").pop()), !status.application.running && " has ended")
      : chip("", "Policy ", h("b", null, status.policy), status.routing && `, routing by ${status.routing}`),
    mplsChoices(status).map((text) => chip("", text)),
    status.scale !== 1 && chip("", `Runs at 1/${status.scale} of the rates shown`),
    status.transmission_time === false && chip("", "No transmission time"),
    status.links_down > 0 && chip("bad", `${count(status.links_down, "link")} down`),
    lost > 0 && chip("bad", `${number(lost)} without a path`),
    h("span", { class: "size" }, `${count(status.routers, "router")} · ${count(status.links, "link")}`),
  ];
}

/** Only those that are not the default. */
const mplsChoices = ({ signalling = "central", ttl, diffserv, php, explicit_null }) => [
  signalling !== "central" && ({ sr: "Segment routing", rsvp: "RSVP-TE", frr: "FRRouting" }[signalling] ?? `Signalling by ${signalling}`),
  ttl === "uniform" && "Uniform TTL",
  diffserv === "e-lsp" && "E-LSPs",
  php === false && "No PHP",
  explicit_null && "Explicit null",
].filter(Boolean);

function troubleText({ kind, message }) {
  const text = kind === "token" ? `this page lacks the dashboard's token: ${message}` : message;
  const stale = state.seenAt && ` This is how the lab was at ${clock(state.seenAt)}.`;
  const trying = !["token", "server"].includes(kind) && " The page keeps trying.";
  return h("p", { class: "bad" }, h("strong", null, prose(sentence(text)), "."), stale, trying);
}

/** The lab's notes, without those that the header's chips already show: simulated, scaled, no transmission time. */
function notes(status) {
  const fresh = status?.notes.filter((note) => !/^(No packets are sent|Links and traffic run at|Links have no transmission)/.test(note)) ?? [];
  if (status?.silent_agents.length) fresh.push(`No SNMP answer from ${status.silent_agents.join(", ")}.`);
  const text = fresh.join(" ");
  return text && text !== state.hiddenNotes && h("p", { class: "warn" }, h("span", null, prose(text)),
    button("×", () => change({ hiddenNotes: text }), { class: "close", "aria-label": "Hide these notes" }));
}
