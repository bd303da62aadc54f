// The panel that shows the selected LSP, request, link, group, colour, router or stream.

import { stop } from "./actions.js";
import { demandDetails } from "./demand-details.js";
import { byId, h, show } from "./dom.js";
import { figure, number, rate, size, time } from "./format.js";
import { colourDetails, groupDetails, linkDetails } from "./link-details.js";
import { routerDetails } from "./router-details.js";
import { carrierOf, state } from "./state.js";
import { badge, button, facts, heading, jump, loss } from "./widgets.js";

const PARTS = { link: linkDetails, group: groupDetails, colour: colourDetails, router: routerDetails };

const VIEWS = {
  lsp: ["LSP", () => state.lsps, (lsp) => demandDetails("lsp", lsp)],
  request: ["Request", () => state.requests, (request) => demandDetails("request", request)],
  stream: ["Stream", () => state.traffic, streamDetails],
};

const STEPS = [
  ["Add an LSP.", "The policy chooses a path, and each router gets a label for it."],
  ["Send traffic on it.", "Its links take the colour of their load."],
  ["Pick one of those links, and fail it.", "The log says how the LSP is repaired, and why."],
  ["Pick a router", "to read its label table."],
];

const APPLICATION_STEPS = [
  ["Pick a router", "to read the rules that your application wrote."],
  ["Send traffic", "from the Traffic tab. Its links take the colour of their load."],
  ["Pick one of those links, and fail it.", "Only your application can find another path."],
];

const guide = () => [
  h("div", { class: "bar" }, h("h2", null, "Things to try")),
  h("div", { class: "scroll body" },
    h("ol", { class: "steps" }, (state.status?.application ? APPLICATION_STEPS : STEPS).map(([step, result]) => h("li", null, h("b", null, step), " ", result))),
    h("p", { class: "muted" }, "Pick anything on the map or in the lists above to see it here.")),
];

function view({ kind, name }) {
  if (kind in PARTS) return PARTS[kind](name);
  const [title, all, details] = VIEWS[kind];
  if (all().has(name)) return details(all().get(name));
  return [heading(title, name), h("p", { class: "empty" }, "It is no longer in the lab.")];
}

export function drawDetails() {
  const { selected } = state;
  const panel = byId("details");
  const focused = panel.contains(document.activeElement);
  const key = selected ? `${selected.kind} ${selected.name}` : "";
  show(panel, h("div", { class: "panel", key }, selected ? view(selected) : guide()));
  // A "Remove" button disappears with its LSP or request, and would take the focus with it.
  if (focused && !panel.contains(document.activeElement)) panel.focus();
}

// A stream of test traffic, and its figures so far.

function streamDetails(stream) {
  const carrier = carrierOf(stream);
  const left = Math.max(0, stream.duration_s - stream.elapsed_s);
  return [
    heading("Stream", stream.name, stream.simulated && badge("simulated"), badge(stream.running ? "sending" : "ended")),
    stream.running && h("div", { class: "buttons" }, button("Stop", () => stop(stream.name), { class: "danger" })),
    h("div", { class: "scroll body", key: "body" },
      h("div", { class: "large" }, facts([
        ["Loss", loss(stream)],
        ...(stream.size_bytes ? [["Size", size(stream.size_bytes)], ["Completion time", time(stream.completion_s)]] : [
          ["One-way delay", figure(stream.delay_ms, " ms")],
          ["Longest outage", figure(stream.outage_ms, " ms")],
        ]),
      ])),
      facts([
        ["Hosts", `h-${stream.from} → h-${stream.to}`],
        ["On", carrier ? jump(carrier.kind, carrier.demand.name) : stream.address],
        ["Sends", `${stream.protocol.toUpperCase()}, ${stream.class}, ${stream.rate_bps ? rate(stream.rate_bps) : "as fast as it can"}`],
        stream.streams > 1 && ["Streams", stream.streams],
        stream.protocol === "udp" && ["Pattern", stream.pattern],
        ["Throughput", rate(stream.throughput_bps)],
        ["Packets", `${number(stream.received)} of ${number(stream.sent)} arrived`],
        stream.running && ["Time left", `${Math.ceil(left)} s`],
      ]),
      stream.warnings.map((warning) => h("p", { class: warning.startsWith("Fluid model") ? "muted" : "alarm" }, warning))),
  ];
}
