// The page is complete without this script. It adds only the choice of one flow on a map.
for (const figure of document.querySelectorAll("figure.paths")) {
  const buttons = new Map();
  let chosen = null;
  const show = (flow) => {
    figure.classList.toggle("one", flow !== null);
    for (const part of figure.querySelectorAll("[data-flow]")) {
      part.classList.toggle("shown", part.dataset.flow === flow);
    }
  };
  const choose = (flow) => {
    chosen = flow === chosen ? null : flow;
    buttons.forEach((button, own) => button.setAttribute("aria-pressed", own === chosen));
    show(chosen);
  };
  for (const item of figure.querySelectorAll("li[data-flow]")) {
    const button = document.createElement("button");
    button.type = "button";
    button.append(...item.childNodes);
    item.append(button);
    buttons.set(item.dataset.flow, button);
    button.addEventListener("mouseenter", () => show(item.dataset.flow));
    button.addEventListener("mouseleave", () => show(chosen));
  }
  figure.addEventListener("click", (event) => {
    choose(event.target.closest("[data-flow]")?.dataset.flow ?? null);
  });
  figure.addEventListener("keydown", (event) => event.key === "Escape" && choose(null));
  figure.querySelector(".hint")?.removeAttribute("hidden");
  choose(null);
}

// Some browsers cannot be told by a style sheet to print what is folded.
addEventListener("beforeprint", () => {
  const folded = document.querySelectorAll("details:not([open])");
  const open = (state) => folded.forEach((details) => (details.open = state));
  open(true);
  addEventListener("afterprint", () => open(false), { once: true });
});
