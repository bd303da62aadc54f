// An explicit path, chosen hop by hop. Typed out, it could not hold a name with a comma in it.

import { h, show } from "./dom.js";
import { route } from "./format.js";
import { state } from "./state.js";
import { button } from "./widgets.js";

export function pathPicker() {
  const element = h("div", { class: "picker", role: "group", "aria-label": "Explicit path" });
  let [path, destination] = [[], null];

  function draw(focus) {
    const neighbours = state.links.filter((arc) => arc.from === path.at(-1) && !path.includes(arc.to));
    const next = path.at(-1) === destination ? [] : [...new Set(neighbours.map((arc) => arc.to))];
    const step = (changed) => () => {
      path = changed;
      draw(true);
    };
    show(
      element,
      h("p", { "aria-live": "polite" }, path.length > 1 ? route(path) : "The policy chooses the path, unless you pin it hop by hop:"),
      next.map((name) => button(`→ ${name}`, step([...path, name]), { "aria-label": `Go on to ${name}` })),
      path.length > 1 && button("Undo", step(path.slice(0, -1))),
    );
    if (focus) element.querySelector("button")?.focus();
  }

  return {
    element,
    chosen: () => (path.length > 1 ? path : undefined),
    reset(from, to) {
      path = path[0] === from && !path.slice(0, -1).includes(to) ? path : [from];
      destination = to;
      draw(false);
    },
  };
}
