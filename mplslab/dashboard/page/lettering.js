// What is written over the map: names, crosses on failed links, labels and loads.
// Each takes the first of its places that is free. A load that finds none is left to its colour.

import { percent, stack } from "./format.js";
import { along, middle, overlap } from "./geometry.js";
import { hopsOf } from "./hops.js";
import { IDLE, band, share } from "./scale.js";
import { selectedDemand, state } from "./state.js";

const INK = "#1b2430";
const TAG = "#4b2ea8";
const ALONG = [0.5, 0.58, 0.4, 0.66, 0.3];

function plate(context, box, text, { fill, edge, ink }) {
  context.beginPath();
  context.roundRect(box.x - box.width / 2, box.y - box.height / 2, box.width, box.height, 4);
  Object.assign(context, { fillStyle: fill, strokeStyle: edge, lineWidth: 1.2 });
  context.fill();
  context.stroke();
  context.fillStyle = ink;
  context.fillText(text, box.x, box.y + 0.5);
}

function cross(context, { x, y }) {
  context.beginPath();
  for (const side of [-3.2, 3.2]) {
    context.moveTo(x - 3.2, y - side);
    context.lineTo(x + 3.2, y + side);
  }
  Object.assign(context, { strokeStyle: "#fff", lineWidth: 2 });
  context.stroke();
  return { x, y, width: 18, height: 18 };
}

/** `signs` are the boxes of the routers, and of their names with the `text`.
 * It returns them with the boxes that it has added, each with what it stands `for`. */
export function letter(context, wire, signs, { face, size, name, halo, least }) {
  const taken = [...signs];
  const isFree = (box) => !taken.some((other) => overlap(box, other));
  context.save();
  Object.assign(context, { font: `${name}px ${face}`, textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  Object.assign(context, { fillStyle: INK, strokeStyle: "#fff", lineWidth: 3.5 });
  for (const { x, y, text } of signs.filter((sign) => sign.text)) {
    context.strokeText(text, x, y);
    context.fillText(text, x, y);
  }
  for (const [index, arc] of state.links.entries()) {
    if (!arc.up && index % 2) taken.push(cross(context, wire(index)[1]));
  }

  context.font = `600 ${size}px ${face}`;
  const measure = (text) => ({ width: context.measureText(text).width + 8, height: size + 5 });

  const demand = selectedDemand();
  for (const { arc, outgoing } of demand ? hopsOf(demand) : []) {
    if (arc === null || !state.links[arc].up) continue;
    const text = stack(outgoing);
    const boxes = beside(wire(arc), measure(text), halo / 2 - 3);
    const box = boxes.find(isFree) ?? boxes.at(-1);
    taken.push({ ...box, for: ["link", arc] });
    plate(context, box, text, outgoing.length ? { fill: TAG, edge: TAG, ink: "#fff" } : { fill: "#fff", edge: TAG, ink: TAG });
  }

  const loads = state.links.map((arc, index) => [arc.up ? share(arc, state.colour) : null, index]);
  for (const [value, arc] of loads.filter(([each]) => band(each) !== IDLE && each >= least).sort(([a], [b]) => b - a)) {
    const [start, centre] = wire(arc);
    const text = percent(value);
    const extent = measure(text);
    const tip = { ...centre, width: 18, height: 18 };
    const at = (part) => ({ ...along(start, centre, part), ...extent });
    const aside = value >= 0.695 ? beside([start, at(0.6), centre], extent, 4) : [];
    const box = ALONG.map(at).find((each) => isFree(each) && !overlap(each, tip)) ?? aside.find(isFree);
    if (!box) continue;
    taken.push({ ...box, for: ["link", arc] });
    plate(context, box, text, { fill: "#fff", edge: band(value).colour, ink: INK });
  }
  context.restore();
  return taken;
}

/** Boxes `gap` away on either side of a wire's middle, and last one right on it. */
function beside([start, centre, end], extent, gap) {
  const [on, off] = [middle(start, end, 0), middle(start, end, 1)];
  const [x, y] = [off.x - on.x, off.y - on.y];
  const reach = gap + (Math.abs(x) * extent.width + Math.abs(y) * extent.height) / 2;
  return [reach, -reach, 0].map((step) => ({ x: centre.x + step * x, y: centre.y + step * y, ...extent }));
}
