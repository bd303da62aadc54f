// A link: its two directions, what crosses it, and the buttons that fail and restore it.

import { toggleLink, tryLink } from "./actions.js";
import { names } from "./details-demand.js";
import { h } from "./dom.js";
import { arcName, figure, linkName, number, rate } from "./format.js";
import { eventList } from "./log.js";
import { share } from "./scale.js";
import { state } from "./state.js";
import { badge, button, facts, heading, jump, meter, table } from "./widgets.js";

const MOST_CHANGES = 100;

export function linkDetails(index) {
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
