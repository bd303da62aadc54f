// An LSP or a request: why it is where it is, its labels hop by hop, and its bypasses.

import { remove, trace } from "./actions.js";
import { streamTable } from "./details-stream.js";
import { h } from "./dom.js";
import { NONE, clock, figure, linkName, number, rate, route } from "./format.js";
import { startTraffic } from "./forms.js";
import { hopsOf } from "./hops.js";
import { share } from "./scale.js";
import { arcIndex, carries, state, takesTraffic } from "./state.js";
import { badge, button, facts, heading, jump, meter, table, tag, unbroken } from "./widgets.js";

const MOST_NAMED = 12;

export function demandDetails(kind, demand) {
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

export const names = (kind, all) => all.length > 0 && [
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
