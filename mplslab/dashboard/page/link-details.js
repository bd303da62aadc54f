// The details of a link, of a shared-risk group and of a colour, with the buttons that fail and restore links.

import { switchGroup, toggleLink, tryGroup, tryLink } from "./actions.js";
import { h } from "./dom.js";
import { arcName, count, figure, linkName, rate } from "./format.js";
import { changeMetric } from "./forms.js";
import { outlook } from "./log.js";
import { share } from "./scale.js";
import { selectedArcs, sharesOf, state } from "./state.js";
import { badge, button, facts, heading, jump, meter, names, table } from "./widgets.js";

const body = (label, ...children) =>
  h("div", { class: "scroll body", tabindex: 0, role: "group", "aria-label": label },
    h("div", { role: "status", key: "what if" }, state.asked?.whatIf && h("div", { class: "answer" }, outlook(state.asked.whatIf.changes))),
    children);

/** One direction's settings. Those that few links have are null unless they are set. */
function settings(index) {
  const arc = state.links[index];
  const written = state.network.links[index >> 1];
  const { delay_ms, metric, queue } = (index % 2 && written.back) || written;
  return {
    Capacity: rate(arc.capacity_bps),
    Reservable: (arc.reservable_bps ?? arc.capacity_bps) === arc.capacity_bps ? null : rate(arc.reservable_bps),
    Delay: figure(delay_ms, " ms"),
    Metric: arc.metric ?? metric,
    "TE metric": arc.te_metric ?? null,
    Queue: `${queue} packets`,
    Colours: arc.colors.length ? arc.colors : null,
  };
}

export function linkDetails(index) {
  const [arc, back] = [state.links[index], state.links[index ^ 1]];
  const crosses = (demand) => [...sharesOf(demand).keys()].some((each) => each >> 1 === index >> 1);
  const crossing = (all) => [...all.values()].filter(crosses).map(({ name }) => name);
  const row = (title, cell) => ({ cells: [title, cell(arc), cell(back)] });
  const fullness = (measure) => (each) => [rate(each[`${measure}_bps`]), " ", meter(share(each, measure))];
  const classes = Object.keys(arc.available_bps);
  const isBusy = (kind) => [arc, back].some((each) => each.queues && (each.queues[kind].length >= 1 || each.queues[kind].drops));
  const queue = (kind, cell) => (each) => (each.queues ? cell(each.queues[kind]) : figure(null, ""));
  const alike = [arc, back].every((each) => new Set(Object.values(each.available_bps)).size === 1);
  const [there, home] = [settings(index), settings(index ^ 1)];
  const differs = (title) => JSON.stringify(there[title]) !== JSON.stringify(home[title]);
  const shown = (title, side) => {
    if (title === "Colours") return names("colour", side.Colours ?? []) || "none";
    return side[title] ?? side[{ Reservable: "Capacity", "TE metric": "Metric" }[title]];
  };
  const titles = Object.keys(there).filter((title) => (there[title] ?? home[title]) !== null);
  return [
    heading("Link", linkName(arc), badge(arc.up ? "up" : "down")),
    h("div", { class: "buttons" },
      button(arc.up ? "Fail link" : "Restore link", () => toggleLink(arc), { key: "switch", class: arc.up ? "danger" : "primary" }),
      button(arc.up ? "What if it fails?" : "What if it returns?", () => tryLink(arc), { key: "try" }),
      button("Change metric", () => changeMetric(index))),
    body("About the link",
      table("Both directions", ["Direction", `>${arcName(arc)}`, `>${arcName(back)}`], [
        row(state.status.simulated ? "Simulated load" : "Measured load", fullness("load")),
        ...classes.filter(isBusy).flatMap((kind) => [
          row(`${kind} delay`, queue(kind, (each) => `${figure(1000 * each.delay_s, "")} ± ${figure(1000 * each.jitter_s, " ms")}`)),
          row(`${kind} packets waiting`, queue(kind, (each) => figure(each.length, ""))),
          row(`${kind} drops in the last poll`, queue(kind, (each) => String(each.drops))),
        ]),
        row("Reserved", fullness("reserved")),
        ...(arc.backup_bps || back.backup_bps ? [row("Of that, for backups", (each) => rate(each.backup_bps))] : []),
        ...(alike ? ["BE"] : classes).map((kind) => row(alike ? "Free" : `Free for ${kind}`, (each) => rate(Math.max(0, each.available_bps[kind])))),
        ...titles.filter(differs).map((title) => ({ cells: [title, shown(title, there), shown(title, home)] })),
      ], { class: "sides" }),
      facts([
        ...titles.filter((title) => !differs(title)).map((title) => [title, shown(title, there)]),
        arc.srlg.length > 0 && ["Shared-risk groups", names("group", arc.srlg)],
        ["Chart", jump("link", index ^ 1, "the other direction")],
      ]),
      facts([["LSPs on it", names("lsp", crossing(state.lsps)) || "none"]]),
      state.requests.size > 0 && facts([["Requests on it", names("request", crossing(state.requests)) || "none"]])),
  ];
}

/** The links of the selected group or colour. A link is named once, unless only one direction is selected. */
function linkTable() {
  const arcs = new Set(selectedArcs());
  const row = (index) => {
    const arc = state.links[index];
    return { cells: [jump("link", index, arcs.has(index ^ 1) ? linkName(arc) : arcName(arc)), badge(arc.up ? "up" : "down")] };
  };
  return table("Its links", ["Link", ">State"], [...arcs].filter((index) => !(index % 2 && arcs.has(index ^ 1))).map(row));
}

export function groupDetails(name) {
  const arcs = selectedArcs().map((index) => state.links[index]);
  const down = arcs.filter((arc) => !arc.up).length / 2;
  const works = arcs.some((arc) => arc.up);
  return [
    heading("Shared-risk group", name, badge(works ? (down ? `${count(down, "link")} down` : "up") : "down")),
    h("div", { class: "buttons" },
      button(works ? "Fail group" : "Restore group", () => switchGroup(name, !works), { key: "switch", class: works ? "danger" : "primary" }),
      works && down > 0 && button("Restore group", () => switchGroup(name, true)),
      button(works ? "What if it fails?" : "What if it returns?", () => tryGroup(name, !works), { key: "try" })),
    body("About the group", linkTable()),
  ];
}

export function colourDetails(name) {
  const having = (all, key) => [...all.values()].filter((each) => each[key].includes(name)).map((each) => each.name);
  const users = (title, kind, all) => ["include", "exclude"].map((key) => {
    const found = names(kind, having(all, key));
    return found && [`${title} that ${key} it`, found];
  });
  return [
    heading("Colour", name),
    body("About the colour", linkTable(), facts([...users("LSPs", "lsp", state.lsps), ...users("Requests", "request", state.requests)])),
  ];
}
