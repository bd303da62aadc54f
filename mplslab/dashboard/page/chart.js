// The control chart of one direction of a link. The lab calculates the points; this file draws them.

import { byId, h, show, svg } from "./dom.js";
import { arcName, clock, count } from "./format.js";
import { change, state } from "./state.js";
import { choice } from "./widgets.js";

const MARGIN = { left: 42, right: 84, top: 8, bottom: 20 };
const LEAST_SPAN = 0.1;
const LEAST_POINTS = 24;
const KINDS = { xbar: "X-bar", ewma: "EWMA" };

const tenths = (share) => `${(Math.max(0, share) * 100).toFixed(1)}%`;
const level = (point) => point.value ?? point.mean;

export function drawChart() {
  const { chart, chartKind, links, policyCharts } = state;
  const name = chart ? arcName(links[chart.arc]) : "";
  const kinds = [...(policyCharts ? [["", "Policy's"], ["xbar", KINDS.xbar]] : [["", KINDS.xbar]]), ["ewma", KINDS.ewma]];
  show(
    byId("chart-tools"),
    h("h2", { title: name }, h("span", { class: "muted" }, "Control chart"), " ", name),
    choice("Kind of chart", kinds, chartKind, (value) => change({ chartKind: value })),
  );
  const { clientWidth, clientHeight } = byId("chart");
  const drawable = chart?.points.length > 0 && clientWidth > 0;
  show(byId("chart"), drawable
    ? plot(chart, name, clientWidth, clientHeight)
    : h("p", { class: "empty" }, "Waiting for the first readings of the link's load."));
  show(byId("chart-caption"), chart && caption(chart));
}

new ResizeObserver(() => state.status && drawChart()).observe(byId("chart"));

function caption(chart) {
  const { points, subgroup, baseline, threshold } = chart;
  const load = chart.simulated ? "simulated load" : "measured load";
  const what = chart.by_policy
    ? `The policy's ${KINDS[chart.kind]} chart of ${load}; it acts above ${Math.round(threshold * 100)}%.`
    : `${count(subgroup, "reading")} of ${load} a point.`;
  const last = points.findLast((point) => point.signal);
  const signal = last ? ` ◆ Signal at ${clock(last.time)}: ${last.signal}.` : " No signal.";
  const learning = points.at(-1)?.center == null;
  return [what, (last || !learning) && h("span", { class: last && "alarm" }, signal), learning && ` ○ Learning limits from ${baseline} points.`];
}

function ticks(values) {
  const [least, most] = [Math.max(0, Math.min(...values)), Math.max(...values)];
  const pad = Math.max(0, LEAST_SPAN - (most - least)) / 2;
  const low = Math.max(0, least - pad);
  const high = Math.max(most + pad, low + LEAST_SPAN) - 0.005;
  const step = [0.05, 0.1, 0.2, 0.25, 0.5].find((each) => (high - low) / each <= 4.2) ?? Math.ceil(high / 4);
  const first = Math.floor(low / step + 1e-9);
  return Array.from({ length: Math.ceil(high / step - 1e-9) - first + 1 }, (_, index) => (first + index) * step);
}

function plot({ points, threshold }, name, width, height) {
  const marks = ticks(points.flatMap((point) => [level(point), point.lower, point.upper && Math.min(1, point.upper)]).filter((each) => each != null));
  const [low, high] = [marks[0], marks.at(-1)];
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const step = (right - MARGIN.left) / Math.max(LEAST_POINTS, points.length);
  const x = (index) => right - (points.length - index - 0.5) * step;
  const y = (value) => bottom - ((Math.min(high, Math.max(low, value)) - low) / (high - low)) * (bottom - MARGIN.top);
  const text = (at, words, properties) => svg("text", { ...at, dy: "0.32em", ...properties }, words);
  const judged = [...points.entries()].filter(([, point]) => point.center != null);
  const across = (index, value) => `M${x(index) - step / 2} ${y(value)}h${step}`;
  const steps = (field) => judged.map(([index, point]) => across(index, point[field])).join("");
  const zone = judged.map(([index, { lower, upper }]) => `${across(index, upper)}V${y(lower)}h${-step}z`).join("");
  const last = points.at(-1);
  const middle = last.center != null && Math.min(bottom - 13, Math.max(MARGIN.top + 13, y(last.center)));
  const times = [...points.keys()].filter((index) => (points.length - 1 - index) % Math.ceil(90 / step) === 0);
  return svg(
    "svg",
    { width, height, role: "img", "aria-label": `Load of ${name}, now ${tenths(last.mean)} of its capacity`, "aria-describedby": "chart-caption" },
    marks.map((mark) => [
      svg("path", { class: "grid", d: `M${MARGIN.left} ${y(mark)}H${right}` }),
      text({ x: MARGIN.left - 6, y: y(mark) }, `${Math.round(mark * 100)}%`, { "text-anchor": "end" }),
    ]),
    times.map((index) => text({ x: x(index), y: bottom + 12 }, clock(points[index].time), { "text-anchor": "middle" })),
    svg("path", { class: "zone", d: zone }),
    svg("path", { class: "limit", d: steps("upper") + steps("lower") }),
    svg("path", { class: "centre", d: steps("center") }),
    threshold > low && threshold <= high && [
      svg("path", { class: "threshold", d: `M${MARGIN.left} ${y(threshold)}H${right}` }),
      text({ x: MARGIN.left + 4, y: y(threshold) + 8 }, "threshold"),
    ],
    svg("path", { class: "series", d: `M${points.map((point, index) => `${x(index)} ${y(level(point))}`).join("L")}` }),
    points.map((point, index) => {
      const [cx, cy] = [x(index), y(level(point))];
      const title = svg("title", null, `${clock(point.time)}: ${tenths(level(point))}`, point.signal && `, ${point.signal}`);
      if (point.signal) return svg("path", { class: "signal", d: `M${cx} ${cy - 5.5}l5.5 5.5-5.5 5.5-5.5-5.5z` }, title);
      return svg("circle", { class: point.center == null ? "learning" : "point", cx, cy, r: 2.3 }, title);
    }),
    middle && [
      text({ x: right + 6, y: Math.min(y(last.upper), middle - 13) }, `upper ${tenths(last.upper)}`, { class: "of-limit" }),
      text({ x: right + 6, y: middle }, `centre ${tenths(last.center)}`, { class: "of-centre" }),
      text({ x: right + 6, y: Math.max(y(last.lower), middle + 13) }, `lower ${tenths(last.lower)}`, { class: "of-limit" }),
    ],
  );
}
