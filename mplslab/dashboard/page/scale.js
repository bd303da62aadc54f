// How full a direction of a link is, as a colour and a width.
// People with any common colour blindness can tell these blues from the amber and the dark red.

export const IDLE = { name: "idle", colour: "#c5ccd6", width: 2 };

export const BANDS = [
  { name: "under 40%", below: 40, colour: "#7dbbe6", width: 4 },
  { name: "40–69%", below: 70, colour: "#1f6cb4", width: 5 },
  { name: "70–89%", below: 90, colour: "#eb9b00", width: 6 },
  { name: "90% or more", below: Infinity, colour: "#9e1b1b", width: 7 },
];

/** The share of the capacity that is "load" or "reserved", or null if nothing has been measured. */
export function share(arc, measure) {
  const bps = measure === "load" ? arc.load_bps : arc.reserved_bps;
  return bps == null ? null : bps / arc.capacity_bps;
}

export function band(value) {
  return value > 0 ? BANDS.find(({ below }) => Math.round(value * 100) < below) : IDLE;
}
