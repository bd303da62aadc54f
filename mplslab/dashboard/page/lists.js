// The tabs: LSPs, requests, traffic, links and routers. They offer everything that the map does.

import { addDemand } from "./demand-form.js";
import { byId, h, show } from "./dom.js";
import { arcName, ends, figure, number, rate } from "./format.js";
import { startTraffic } from "./forms.js";
import { share } from "./scale.js";
import { PAGE, change, isSelected, select, state } from "./state.js";
import { badge, button, loss, meter, table } from "./widgets.js";

const demands = (kind, title, all, empty) => ({
  title,
  all,
  empty,
  add: [`Add ${kind === "lsp" ? "LSP" : "request"}`, () => addDemand(kind)],
  columns: ["Name", "Ends", ">Bandwidth", "State"],
  words: (each) => [each.name, each.state, each.class, ends(each), ...(each.path ?? []), ...(each.link_shares ?? []).map(({ to }) => to)],
  cells: (each) => [ends(each), rate(each.bandwidth_bps), badge(each.state)],
});

function emptyText(tab) {
  if (state.status?.application) {
    if (tab === TABS.stream) return "No traffic yet. Send some between two routers.";
    if (tab === TABS.lsp || tab === TABS.request) return "Your application writes all the rules, so the lab has none of these. Select a router to see its rules.";
  }
  return tab === TABS.lsp && state.status?.signalling === "frr" ? "FRRouting takes no configured LSPs. Select a router to see its routes and labels." : tab.empty;
}

const TABS = {
  lsp: demands("lsp", "LSPs", () => state.lsps, "No LSPs yet. Add one, and the policy chooses its path."),
  request: demands("request", "Requests", () => state.requests, "No requests yet. One asks for bandwidth, and the lab finds or makes an LSP for it."),
  stream: {
    title: "Traffic",
    all: () => new Map([...state.traffic].reverse()),
    empty: "No traffic yet. Send some on an LSP, and watch its links fill.",
    add: ["Send traffic", () => startTraffic()],
    columns: ["Name", ">Rate", ">Loss", ">Delay", "State"],
    words: (each) => [each.name, ends(each), each.running ? "sending" : "ended"],
    cells: (each) => [
      rate(each.rate_bps ?? each.throughput_bps),
      loss(each),
      figure(each.delay_ms, " ms"),
      badge(each.running ? "sending" : "ended"),
    ],
    note: () => state.status.simulated && "These figures are simulated.",
  },
  link: {
    title: "Links",
    all: () => new Map(state.links.entries()),
    empty: "This network has no links.",
    hint: () => state.links.some((arc) => arc.colors.length || arc.srlg.length) && "Filter by router, state, colour or shared-risk group",
    columns: ["Direction", ">Load", ">Reserved", "State"],
    label: arcName,
    words: (each) => [arcName(each), each.up ? "up" : "down", ...each.colors, ...each.srlg],
    cells: (each) => [meter(share(each, "load")), meter(share(each, "reserved")), badge(each.up ? "up" : "down")],
  },
  router: {
    title: "Routers",
    all: () => new Map(state.network.routers.map((each) => [each.name, each])),
    columns: ["Name", "Role", ">Links up"],
    words: (each) => [each.name, each.edge ? "edge" : "core"],
    cells({ name, edge }) {
      const own = state.links.filter((arc) => arc.from === name);
      return [edge ? "edge" : "core", `${own.filter((arc) => arc.up).length} of ${own.length}`];
    },
  },
};

const openTab = (tab) => change({ tab, filter: "", shown: PAGE });

export function drawLists() {
  const tab = TABS[state.tab];
  const all = [...tab.all()];
  const wanted = state.filter.normalize().toLowerCase().split(/\s+/).filter(Boolean);
  const found = all.filter(([, each]) => {
    const text = wanted.length ? tab.words(each).join("\n").toLowerCase() : "";
    return wanted.every((word) => text.includes(word));
  });
  const left = found.length - state.shown;
  show(
    byId("lists"),
    h("div", { class: "tabs", role: "tablist", "aria-label": "Lists", onkeydown: moveAmongTabs }, Object.keys(TABS).map(tabButton)),
    h("div", { class: "panel", id: "panel", role: "tabpanel", "aria-labelledby": `tab-${state.tab}`, key: state.tab },
      h("div", { class: "bar" },
        h("input", {
          type: "search",
          id: "filter",
          placeholder: tab.hint?.() || "Filter by name, router or state",
          "aria-label": `Filter ${tab.title}`,
          oninput: ({ target }) => change({ filter: target.value, shown: PAGE }),
        }),
        tab.add && button(...tab.add, { class: "primary" })),
      // Without this, Firefox makes a scrolling element an extra stop for the Tab key.
      h("div", { class: "scroll", tabindex: -1 },
        found.length ? rows(tab, found.slice(0, state.shown)) : h("p", { class: "empty" }, all.length ? "Nothing matches the filter." : emptyText(tab)),
        left > 0 && h("p", { class: "more" }, `${number(state.shown)} of ${number(found.length)} `,
          button("Show more", () => change({ shown: state.shown + 2 * PAGE }))),
        found.length > 0 && tab.note?.() && h("p", { class: "more" }, tab.note()))),
  );
  if (byId("filter").value !== state.filter) byId("filter").value = state.filter;
}

function tabButton(kind) {
  const chosen = kind === state.tab;
  const size = ["link", "router"].includes(kind) ? 0 : TABS[kind].all().size;
  return h(
    "button",
    { type: "button", role: "tab", id: `tab-${kind}`, "aria-selected": chosen, "aria-controls": "panel", tabindex: chosen ? 0 : -1, onclick: () => openTab(kind) },
    TABS[kind].title,
    size > 0 && [" ", h("span", { class: "count" }, number(size))],
  );
}

/** A list is one stop for the Tab key, and the arrow keys move within it. */
function rows(tab, shown) {
  const kind = state.tab;
  const stop = Math.max(0, shown.findIndex(([name]) => isSelected(kind, name)));
  const row = ([name, each], index) => {
    const label = tab.label?.(each) ?? name;
    const current = isSelected(kind, name);
    const opener = h("button", { type: "button", class: "row", title: label, tabindex: index === stop ? 0 : -1, "aria-current": current }, label);
    return { key: name, class: current && "chosen", onclick: () => select(kind, name), cells: [opener, ...tab.cells(each)] };
  };
  return table(tab.title, tab.columns, shown.map(row), { class: `list of-${kind}`, onkeydown: moveAmongRows });
}

function neighbour(event, selector, back, forth) {
  const all = [...event.currentTarget.querySelectorAll(selector)];
  const at = all.indexOf(event.target);
  const next = all[{ [back]: at - 1, [forth]: at + 1, Home: 0, End: all.length - 1 }[event.key]];
  if (next) {
    event.preventDefault();
    next.focus();
  }
  return next;
}

const moveAmongTabs = (event) => void neighbour(event, "[role=tab]", "ArrowLeft", "ArrowRight")?.click();
const moveAmongRows = (event) => void neighbour(event, ".row", "ArrowUp", "ArrowDown")?.click();
