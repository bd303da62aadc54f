// A router's label tables, as read back from it.

import { h } from "./dom.js";
import { NONE, clock, number } from "./format.js";
import { refresh } from "./polling.js";
import { PAGE, change, state } from "./state.js";
import { badge, button, heading, jump, table, tag } from "./widgets.js";

export function routerDetails(name) {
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
      tables && (raw ? listings(tables.raw) : textbook(tables, all ? Infinity : PAGE))),
  ];
}

const listings = (raw) => raw.map(({ command, output }) => [h("h3", null, h("code", null, command)), h("pre", null, output)]);

function textbook({ ilm, ftn, notes, readable }, most) {
  const part = (title, first, entries) => [
    h("h3", null, title),
    entries.length
      ? table(title, [first, "Action", "Out", "Next", "For"], entries.slice(0, most).map(row))
      : h("p", { class: "muted" }, "None."),
  ];
  return [
    notes.map((note) => h("p", { class: "alarm" }, note)),
    readable && part("Labelled packets (ILM)", "In", ilm),
    readable && part("Unlabelled packets (FTN)", "FEC", ftn),
  ];
}

function row(entry) {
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
