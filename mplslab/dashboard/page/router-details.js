// A router's label tables, as read back from the router.

import { h } from "./dom.js";
import { NONE, clock, number, percent, sid } from "./format.js";
import { refresh } from "./polling.js";
import { sessionTable } from "./rsvp.js";
import { PAGE, change, state } from "./state.js";
import { badge, button, heading, jump, table, tag } from "./widgets.js";

export function routerDetails(name) {
  const { tables, neighbours, sessions, error, readAt } = state.detail ?? {};
  const { raw = false, all = false } = state.asked ?? {};
  const again = () => {
    state.detail = { ...state.detail, stamp: null };
    refresh();
  };
  const long = tables && !raw && !all && Math.max(tables.ilm.length, tables.ftn.length, sessions?.length ?? 0) > PAGE;
  return [
    heading("Router", name, tables?.simulated && badge("simulated")),
    h("div", { class: "buttons" },
      button("Read again", again),
      tables?.raw?.length > 0 && button("Raw entries", () => change({ asked: { all, raw: !raw } }), { "aria-pressed": raw }),
      long && button(`Show all ${number(tables.ilm.length + tables.ftn.length + (sessions?.length ?? 0))}`, () => change({ asked: { all: true } })),
      readAt && h("span", { class: "muted" }, `Read at ${clock(readAt)}`)),
    h("div", { class: "scroll body", tabindex: 0, role: "group", "aria-label": `Tables of ${name}` },
      error && h("p", { class: "alarm" }, error),
      !error && !tables && h("p", { class: "muted" }, "Reading its tables…"),
      neighbours && !raw && neighbourTable(neighbours),
      tables && (raw ? listings(tables.raw) : labelTables(tables, all ? Infinity : PAGE)),
      sessions && !raw && sessionTable(sessions, all ? Infinity : PAGE)),
  ];
}

const listings = (raw) => raw.map(({ command, output }) => [h("h3", null, h("code", null, command)), h("pre", null, output)]);

const neighbourTable = (neighbours) => [
  h("h3", null, "Neighbours"),
  neighbours.length
    ? table("Neighbours", ["Neighbour", "Protocol", "Interface", "State"], neighbours.map((each) => ({
      cells: [each.neighbour, each.protocol.toUpperCase(), each.interface ?? NONE, h("span", { class: !each.up && "alarm" }, each.state)],
    })))
    : h("p", { class: "muted" }, "None."),
];

function labelTables({ ilm, ftn, notes, readable, other_rules = [] }, most) {
  const part = (title, first, entries) => [
    h("h3", null, title),
    entries.length
      ? table(title, [first, "Action", "Out", "Next", "For"], entries.slice(0, most).flatMap(entryRows))
      : h("p", { class: "muted" }, "None."),
  ];
  return [
    notes.map((note) => h("p", { class: "alarm" }, note)),
    readable && part("Labelled packets (ILM)", "In", ilm),
    readable && part("Unlabelled packets (FTN)", "FEC", ftn),
    other_rules.length > 0 && [h("h3", null, "Other rules"), h("pre", null, other_rules.slice(0, most).join("\n"))],
  ];
}

/** A row for each next hop, and one below it for its backup. */
function entryRows(entry) {
  const hops = entry.next_hops?.length ? entry.next_hops : [entry];
  const out = ({ out_labels }) => (out_labels.length ? tag(out_labels) : NONE);
  const ways = hops.flatMap(({ backup, ...hop }) => [
    [hop.operation ?? NONE, out(hop), [hop.look_again ? "look again" : nextHop(hop), hops.length > 1 && h("span", { class: "muted" }, ` ${percent(hop.share)}`)]],
    backup && [h("span", { class: "muted" }, "backup"), out(backup), [nextHop(backup), backup.in_use && [" ", badge("in use")]]],
  ]).filter(Boolean);
  const differs = entry.differs && h("p", { class: "alarm" }, [entry.differs, ...entry.remarks].join("; "));
  return ways.map((way, index) => ({
    class: index < ways.length - 1 && "continued",
    cells: index ? ["", ...way, ""] : [target(entry), ...way, [owner(entry), differs]],
  }));
}

function target({ in_label, fec, match }) {
  if (!fec) return tag([in_label]);
  return [h("span", { class: "whole" }, fec), match && match !== fec && h("p", null, match.replace(fec, ""))];
}

function nextHop({ next_hop, link }) {
  const parallel = link && state.links[2 * (link - 1)].number;
  return [next_hop ?? NONE, parallel && ` #${parallel}`];
}

function owner({ lsp, lsps = [], request, protects, purpose, leads_to, bound_to, remarks }) {
  const named = (name) => (state.lsps.has(name) ? jump("lsp", name) : name);
  if (purpose === "application") return remarks.join("; ");
  if (protects) return `bypass of ${protects}`;
  if (purpose?.endsWith(" sid")) return h("span", { class: "sid" }, sid(purpose, leads_to));
  if (purpose === "ospf" || purpose === "ldp") return [purpose.toUpperCase(), bound_to && h("p", { class: "muted whole" }, bound_to)];
  if (purpose === "standby") return ["standby of ", named(lsp)];
  if (state.requests.has(request)) return jump("request", request);
  if (lsps.length > 1) return lsps.map((name, index) => [index > 0 && ", ", named(name)]);
  if (state.lsps.has(lsp)) return jump("lsp", lsp);
  return request ?? lsp ?? { ip: "IP route", written: "from your file" }[purpose] ?? "no LSP";
}
