// The lab's events, newest first, each with its reason.

import { byId, h, show } from "./dom.js";
import { clock, count, route } from "./format.js";
import { state } from "./state.js";
import { badge, unbroken } from "./widgets.js";

const KINDS = { lsp: "LSP", request: "Request", link: "Link", router: "Router", lab: "Lab" };
const BEFORE_PATH = { placed: "on", moved: "to", preempted: "now on" };

const subject = ({ kind, name }) => [KINDS[kind], name].filter(Boolean).join(" ");

const identity = ({ time, kind, what, name }) => `${time} ${kind} ${what} ${name}`;

const spoken = (event) => `${subject(event)}: ${event.what}`;

export function eventList(events, timed = true) {
  return h("ol", { class: "events" }, events.map((event) =>
    h("li", { key: identity(event) },
      timed && h("time", null, clock(event.time)),
      h("div", null,
        h("b", null, subject(event)), " ", badge(event.what),
        event.path && ` ${BEFORE_PATH[event.what] ?? "on"} ${route(event.path)}`,
        event.why && h("p", null, unbroken(event.why))))));
}

let logged = null;

export function drawLog() {
  const { events } = state;
  const newest = events.length ? identity(events.at(-1)) : "";
  if (newest === logged) return;
  show(byId("log"), eventList([...events].reverse()));
  // A failure can move hundreds of LSPs, and a screen reader should not read them all.
  if (logged !== null) {
    const fresh = events.slice(events.findIndex((event) => identity(event) === logged) + 1);
    const more = fresh.length > 3 ? [`${count(fresh.length - 3, "more event")} in the log`] : [];
    show(byId("news"), [...fresh.slice(0, 3).map(spoken), ...more].join(". "));
  }
  logged = newest;
}
