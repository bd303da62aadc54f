// The panel that shows the selected LSP, request, link, router or stream.

import { remove, stop, toggleLink, trace, tryLink } from "./actions.js";
import { byId, h, show } from "./dom.js";
import { NONE, arcName, clock, figure, linkName, number, rate, route, size, time } from "./format.js";
import { startTraffic } from "./forms.js";
import { hopsOf } from "./hops.js";
import { eventList } from "./log.js";
import { refresh } from "./polling.js";
import { share } from "./scale.js";
import { PAGE, arcIndex, carrierOf, carries, change, state, takesTraffic } from "./state.js";
import { badge, button, facts, heading, jump, meter, table, tag, unbroken } from "./widgets.js";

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

const guide = () => [
  h("div", { class: "bar" }, h("h2", null, "Things to try")),
  h("div", { class: "scroll body" },
    h("ol", { class: "steps" }, STEPS.map(([step, result]) => h("li", null, h("b", null, step), " ", result))),
    h("p", { class: "muted" }, "Pick anything on the map or in the lists above to see it here.")),
];

function view({ kind, name }) {
  if (kind === "link") return linkDetails(name);
  if (kind === "router") return routerDetails(name);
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

// An LSP or a request: the reason for its path, its labels hop by hop, and its bypasses.

const MOST_NAMED = 12;

function demandDetails(kind, demand) {
  const { name } = demand;
  const own = kind === "request" || demand.kind === "configured";
  const streams = [...state.traffic.values()].filter((stream) => carries(demand, stream));
  return [
    heading(kind === "lsp" ? "LSP" : "Request", name, badge(demand.state)),
    h("div", { class: "buttons" },
      own && takesTraffic(demand) && button("Send traffic", () => startTraffic(name)),
      button("Trace", () => trace(name)),
      own && button("Remove", () => remove(kind, name), { class: "danger" })),
    h("div", { class: "scroll body", tabindex: 0, role: "group", "aria-label": `About ${name}` },
      h("div", { role: "status", key: "trace" }, state.asked?.trace && traced(state.asked.trace)),
      reason(),
      demand.path ? hops(demand) : h("p", { class: "alarm" }, `It has no path from ${demand.from} to ${demand.to}.`),
      demand.bypasses.length > 0 && bypasses(demand),
      streams.length > 0 && streamTable(streams),
      facts([
        ["Bandwidth", rate(demand.bandwidth_bps)],
        ["Class", demand.class],
        ["Priority", demand.priority === demand.hold_priority ? demand.priority : `${demand.priority}, holds ${demand.hold_priority}`],
        demand.delay_s > 0 && ["Configured delay", figure(demand.delay_s * 1000, " ms")],
        demand.address && ["Address", demand.address],
        demand.protect && !demand.bypasses.length && ["Bypasses", "none to be had"],
        demand.partner && ["Other way", jump(kind, demand.partner)],
        demand.requests?.length > 0 && [`Carries ${rate(demand.used_bps)}`, names("request", demand.requests)],
        demand.lsps && ["Rides", names("lsp", demand.lsps.filter((each) => state.lsps.has(each))) || "no LSP: it goes hop by hop"],
      ]),
      !own && h("p", { class: "muted" }, "The lab made this LSP for its requests, and it goes when they do.")),
  ];
}

const names = (kind, all) => all.length > 0 && [
  all.slice(0, MOST_NAMED).map((name, index) => [index > 0 && ", ", jump(kind, name)]),
  all.length > MOST_NAMED && ` and ${number(all.length - MOST_NAMED)} more`,
];

function reason() {
  const event = state.detail?.events?.findLast(({ kind, what }) => ["lsp", "request"].includes(kind) && what !== "rejected");
  return event?.why && h("p", { class: "why", key: "why" }, h("b", null, `Why ${event.what}: `), unbroken(event.why));
}

function hops(demand) {
  const row = ({ router, incoming, operation, outgoing, arc }) => {
    const link = state.links[arc];
    const load = link && (link.up ? meter(share(link, "load")) : badge("down"));
    const opener = link && jump("link", arc, [h("span", { class: "unseen" }, `Link ${linkName(link)}, `), load]);
    return { cells: [jump("router", router), tag(incoming), operation, tag(outgoing), opener] };
  };
  return table("Labels hop by hop", ["Router", "In", "Action", "Out", ">Next link"], hopsOf(demand).map(row));
}

function bypasses(demand) {
  const row = ({ protects, path, labels, in_use }) => ({
    cells: [
      linkName(state.links[arcIndex(protects, path[0])]),
      [route(path), in_use && [" ", badge("in use")]],
      labels.length ? tag(labels) : NONE,
    ],
  });
  return table("Bypasses", ["If this fails", "Bypass", "Label on top"], demand.bypasses.map(row), { class: "bypasses" });
}

function traced({ hops, arrived, simulated, host, to, died_at, cause, as_planned }) {
  const row = (hop) => ({ cells: [hop.router, tag(hop.labels_in), tag(hop.labels_out), [hop.next_hop ?? NONE, hop.bypass && " (bypass)"]] });
  const end = arrived ? `it reached ${host ?? to}` : `it died at ${died_at}: ${cause}`;
  return h("div", { class: "answer" },
    h("h3", null, simulated ? "A simulated probe " : "A real probe, as captured on each link ", badge(arrived ? "arrived" : "lost")),
    table("Trace", ["Router", "In", "Out", "Next"], hops.map(row)),
    h("p", null, `${clock(state.asked.at)}: `, end, arrived && !as_planned && ", but not as the controller planned", "."));
}

// A link: its two directions, what crosses it, and the buttons that fail and restore it.

const MOST_CHANGES = 100;

function linkDetails(index) {
  const [arc, back] = [state.links[index], state.links[index ^ 1]];
  const { delay_ms, metric, queue } = state.network.links[index >> 1];
  const crossing = (all) => [...all.values()].filter(({ links }) => links.includes(arc.link)).map(({ name }) => name);
  const row = (title, cell) => ({ cells: [title, cell(arc), cell(back)] });
  const fullness = (measure) => (each) => [rate(each[`${measure}_bps`]), " ", meter(share(each, measure))];
  const classes = Object.keys(arc.available_bps);
  const alike = [arc, back].every((each) => new Set(Object.values(each.available_bps)).size === 1);
  return [
    heading("Link", linkName(arc), badge(arc.up ? "up" : "down")),
    h("div", { class: "buttons" },
      button(arc.up ? "Fail link" : "Restore link", () => toggleLink(arc), { key: "switch", class: arc.up ? "danger" : "primary" }),
      button(arc.up ? "What if it fails?" : "What if it returns?", () => tryLink(arc), { key: "try" })),
    h("div", { class: "scroll body", tabindex: 0, role: "group", "aria-label": "About the link" },
      h("div", { role: "status", key: "what if" }, state.asked?.whatIf && outlook(state.asked.whatIf.changes)),
      table("Both directions", ["Direction", `>${arcName(arc)}`, `>${arcName(back)}`], [
        row(state.status.simulated ? "Simulated load" : "Measured load", fullness("load")),
        row("Reserved", fullness("reserved")),
        ...(alike ? ["BE"] : classes).map((kind) => row(alike ? "Free" : `Free for ${kind}`, (each) => rate(Math.max(0, each.available_bps[kind])))),
      ], { class: "sides" }),
      facts([
        ["Capacity", rate(arc.capacity_bps)],
        ["Delay", figure(delay_ms, " ms")],
        ["Metric", metric],
        ["Queue", `${queue} packets`],
        ["Chart", jump("link", index ^ 1, "the other direction")],
      ]),
      facts([["LSPs on it", names("lsp", crossing(state.lsps)) || "none"]]),
      state.requests.size > 0 && facts([["Requests on it", names("request", crossing(state.requests)) || "none"]])),
  ];
}

const outlook = (changes) =>
  h("div", { class: "answer" },
    h("h3", null, "Tried on a copy; the lab is unchanged"),
    eventList(changes.slice(0, MOST_CHANGES), false),
    changes.length > MOST_CHANGES && h("p", null, `And ${number(changes.length - MOST_CHANGES)} more.`),
    changes.length === 1 && h("p", null, "No LSP or request would be affected."));

// A router's label tables, as read back from the router.

function routerDetails(name) {
  const { tables, error, readAt } = state.detail ?? {};
  const { raw = false, all = false } = state.asked ?? {};
  const again = () => {
    state.detail = { ...state.detail, stamp: null };
    refresh();
  };
  const long = tables && !raw && !all && Math.max(tables.ilm.length, tables.ftn.length) > PAGE;
  return [
    heading("Router", name, tables?.simulated && badge("simulated")),
    h("div", { class: "buttons" },
      button("Read again", again),
      tables?.raw?.length > 0 && button("Raw entries", () => change({ asked: { all, raw: !raw } }), { "aria-pressed": raw }),
      long && button(`Show all ${number(tables.ilm.length + tables.ftn.length)}`, () => change({ asked: { all: true } })),
      readAt && h("span", { class: "muted" }, `Read at ${clock(readAt)}`)),
    h("div", { class: "scroll body", tabindex: 0, role: "group", "aria-label": `Tables of ${name}` },
      error && h("p", { class: "alarm" }, error),
      !error && !tables && h("p", { class: "muted" }, "Reading its tables…"),
      tables && (raw ? listings(tables.raw) : labelTables(tables, all ? Infinity : PAGE))),
  ];
}

const listings = (raw) => raw.map(({ command, output }) => [h("h3", null, h("code", null, command)), h("pre", null, output)]);

function labelTables({ ilm, ftn, notes, readable }, most) {
  const part = (title, first, entries) => [
    h("h3", null, title),
    entries.length
      ? table(title, [first, "Action", "Out", "Next", "For"], entries.slice(0, most).map(entryRow))
      : h("p", { class: "muted" }, "None."),
  ];
  return [
    notes.map((note) => h("p", { class: "alarm" }, note)),
    readable && part("Labelled packets (ILM)", "In", ilm),
    readable && part("Unlabelled packets (FTN)", "FEC", ftn),
  ];
}

function entryRow(entry) {
  const { backup } = entry;
  const spare = backup && h("p", { class: "muted" }, backup.in_use ? "now " : "or ", backup.next_hop);
  return {
    cells: [
      entry.fec ? h("span", { class: "whole" }, entry.fec) : tag([entry.in_label]),
      entry.operation ?? NONE,
      entry.out_labels.length ? tag(entry.out_labels) : NONE,
      [entry.next_hop ?? NONE, spare],
      [owner(entry), entry.differs && h("p", { class: "alarm" }, [entry.differs, ...entry.remarks].join("; "))],
    ],
  };
}

function owner({ lsp, request, protects, purpose }) {
  if (protects) return `bypass of ${protects}`;
  if (state.requests.has(request)) return jump("request", request);
  if (state.lsps.has(lsp)) return jump("lsp", lsp);
  return request ?? lsp ?? { ip: "IP route", written: "from your file" }[purpose] ?? "no LSP";
}

// A stream of test traffic, and its figures so far.

export const loss = ({ loss_percent }) =>
  h("span", { class: loss_percent >= 0.05 && "alarm" }, figure(loss_percent, "%"));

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
        stream.protocol === "udp" && ["Pattern", stream.pattern],
        ["Throughput", rate(stream.throughput_bps)],
        ["Packets", `${number(stream.received)} of ${number(stream.sent)} arrived`],
        stream.running && ["Time left", `${Math.ceil(left)} s`],
      ]),
      stream.warnings.map((warning) => h("p", { class: warning.startsWith("Fluid model") ? "muted" : "alarm" }, warning))),
  ];
}

function streamTable(streams) {
  const row = (each) => ({
    key: each.name,
    cells: [
      [jump("stream", each.name), !each.running && " (ended)"],
      rate(each.rate_bps ?? each.throughput_bps),
      loss(each),
      figure(each.delay_ms, " ms"),
    ],
  });
  const title = state.status.simulated ? "Simulated traffic" : "Traffic";
  return table("Its traffic", [title, ">Rate", ">Loss", ">Delay"], streams.map(row));
}
