// Fit the server's layout to the map's size, so that text keeps its own size where it can.

const MOST_STRETCH = 1.8;
const MOST_SCALE = 1.8;
const LEAST_SCALE = 0.5;

/** The routers' positions around the origin, the zoom at which all are visible, and the size of the visible area. */
export function fit(routers, width, height, margin) {
  const span = (axis) => {
    const values = routers.map(({ at }) => at[axis]);
    const [least, most] = [Math.min(...values), Math.max(...values)];
    return { middle: (least + most) / 2, size: Math.max(1, most - least) };
  };
  const [x, y] = [span("x"), span("y")];
  const room = (length, edge, { size }) => Math.min(MOST_SCALE, Math.max(40, length - 2 * edge) / size);
  const [wide, high] = [room(width, margin.x, x), room(height, margin.y, y)];
  const across = Math.min(wide, high * MOST_STRETCH);
  const down = Math.min(high, wide * MOST_STRETCH);
  const zoom = Math.min(1, Math.min(across, down) / LEAST_SCALE);
  const place = ({ at }) => ({ x: ((at.x - x.middle) * across) / zoom, y: ((at.y - y.middle) * down) / zoom });
  return { points: routers.map(place), zoom, frame: { width: width / zoom, height: height / zoom } };
}

const distance = (a, b) => Math.hypot(b.x - a.x, b.y - a.y);

/** The point halfway from `a` to `b`, moved sideways by `right`. */
export function middle(a, b, right) {
  const step = right / (distance(a, b) || 1);
  return { x: (a.x + b.x) / 2 - (b.y - a.y) * step, y: (a.y + b.y) / 2 + (b.x - a.x) * step };
}

/** A box is {x, y, width, height}, where x and y are its centre. */
export const overlap = (a, b) =>
  2 * Math.abs(a.x - b.x) < a.width + b.width && 2 * Math.abs(a.y - b.y) < a.height + b.height;

export const along = (a, b, part) => ({ x: a.x + part * (b.x - a.x), y: a.y + part * (b.y - a.y) });

const SIDES = [[0, 1], [0, -1], [1, 0], [-1, 0], [1, 1], [-1, 1], [1, -1], [-1, -1]];
const NEAR = 160;

/** A box for each router's name, on the side where it covers the links (`halves`) least. */
export function placeNames(points, extents, { radius, halves, crosses, frame }) {
  const spots = halves.flatMap(([a, b]) => {
    const steps = Math.ceil(distance(a, b) / 6);
    return Array.from({ length: steps }, (_, step) => ({ ...along(a, b, step / steps), width: 5, height: 5 }));
  });
  const dots = points.map((point) => ({ ...point, width: 2 * radius + 2, height: 2 * radius + 2 }));
  const hidden = (box, others) => others.filter((other) => other && overlap(box, other)).length;
  const options = points.map((point, id) => {
    const near = spots.filter(({ x, y }) => Math.abs(x - point.x) < NEAR && Math.abs(y - point.y) < NEAR / 4);
    const marks = [...dots.filter((_, other) => other !== id), ...crosses];
    return SIDES.map(([right, down], rank) => {
      const gap = right && down ? radius - 1 : radius + 3;
      const { width, height } = extents[id];
      const box = { x: point.x + right * (gap + width / 2), y: point.y + down * (gap + height / 2), width, height };
      const cut = 2 * Math.abs(box.x) + width > frame.width || 2 * Math.abs(box.y) + height > frame.height;
      return { box, cost: rank / 10 + hidden(box, near) + 30 * (hidden(box, marks) + cut) };
    });
  });
  const boxes = [];
  // Two passes, so that in the second each name can avoid all the others.
  for (const id of [...points.keys(), ...points.keys()]) {
    boxes[id] = null;
    const cost = (option) => option.cost + 30 * hidden({ ...option.box, width: option.box.width + 8 }, boxes);
    boxes[id] = options[id].reduce((best, option) => (cost(option) < cost(best) ? option : best)).box;
  }
  return boxes;
}
