// What is drawn under the map: the selected link, or the selected path and its bypasses.

import { middle } from "./geometry.js";
import { arcsOf, selectedDemand, state } from "./state.js";

export const PATH = "#d9ccfa";
export const BYPASS = "#00805e";

/** `wire(arc)` gives the start, the middle and the end of one direction of a link. */
export function highlight(context, wire, { halo }) {
  const trace = (arcs, colour, lineWidth, dashes = [], right = 0) => {
    context.save();
    Object.assign(context, { strokeStyle: colour, lineWidth, lineCap: "round", lineJoin: "round" });
    context.setLineDash(dashes);
    context.beginPath();
    for (const [start, centre, end] of arcs.map(wire)) {
      const [on, beside] = [middle(start, end, 0), middle(start, end, right)];
      const shifted = ({ x, y }) => [x + beside.x - on.x, y + beside.y - on.y];
      context.moveTo(...shifted(start));
      context.lineTo(...shifted(centre));
      context.lineTo(...shifted(end));
    }
    context.stroke();
    context.restore();
  };
  if (state.selected?.kind === "link") trace([state.selected.name], PATH, halo);
  const demand = selectedDemand();
  if (!demand?.path) return;
  const taken = demand.bypasses.filter((each) => each.in_use).flatMap(arcsOf);
  trace([...arcsOf(demand).filter((arc) => state.links[arc].up), ...taken], PATH, halo);
  const onceForEachLink = new Set(demand.bypasses.flatMap(arcsOf).map((arc) => arc - (arc % 2)));
  trace([...onceForEachLink], BYPASS, 2, [2, 5], halo * 0.3);
}
