// What each router does to the packets of an LSP or a request, worked out from the labels of the LSP.

import { arcIndex, state } from "./state.js";

function operation(incoming, outgoing, last) {
  if (incoming.length) return outgoing.length ? "swap" : "pop";
  if (outgoing.length) return "push";
  return last ? "deliver" : "forward";
}

/** A request that uses no listed LSP is routed hop by hop, without labels. */
function legsOf(demand) {
  if (demand.labels) return [demand];
  const legs = demand.lsps.map((name) => state.lsps.get(name));
  const hops = legs.reduce((sum, leg) => sum + (leg?.links.length ?? NaN), 0);
  return hops === demand.links.length ? legs : [{ ...demand, labels: [] }];
}

export function hopsOf(demand) {
  if (!demand.path) return [];
  const crossings = legsOf(demand).flatMap(({ path, links, labels }) =>
    links.map((link, hop) => ({
      router: path[hop],
      arc: arcIndex(link, path[hop]),
      outgoing: labels.slice(hop, hop + 1),
      first: hop === 0,
    })));
  const last = { router: demand.to, arc: null, outgoing: [] };
  return [...crossings, last].map((hop, index) => {
    const incoming = crossings[index - 1]?.outgoing ?? [];
    const joins = hop.first && incoming.length && hop.outgoing.length;
    return { ...hop, incoming, operation: joins ? "pop, push" : operation(incoming, hop.outgoing, hop === last) };
  });
}
