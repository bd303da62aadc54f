// The panel for whatever is selected.

import { demandDetails } from "./details-demand.js";
import { linkDetails } from "./details-link.js";
import { routerDetails } from "./details-router.js";
import { streamDetails } from "./details-stream.js";
import { byId, h, show } from "./dom.js";
import { state } from "./state.js";
import { heading } from "./widgets.js";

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
  // The button that had the focus may have gone with what it removed.
  if (focused && !panel.contains(document.activeElement)) panel.focus();
}
