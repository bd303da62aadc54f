// A form in a dialog. It stays open, with what was typed, when the lab refuses.

import { attempt } from "./actions.js";
import { byId, h, show } from "./dom.js";
import { button } from "./widgets.js";

export const field = (label, control, wide = false) =>
  h("div", { class: wide ? "field wide" : "field" }, h("label", { for: control.id }, label), control);

export const input = (name, value, properties = {}) =>
  h("input", { name, id: `field-${name}`, value, autocomplete: "off", spellcheck: "false", ...properties });

/** An option is a value, or a value and its text. */
export const menu = (name, options, chosen) =>
  h("select", { name, id: `field-${name}` }, options.map((option) => {
    const [value, text = value] = [option].flat();
    return h("option", { value, selected: value === chosen }, text);
  }));

export const check = (name, label) => h("label", { class: "check wide" }, h("input", { type: "checkbox", name }), label);

/** `submit` and `preview` are given the fields that are filled in. `preview` returns what to show. */
export function openForm({ title, fields, verb, submit, preview, changed }) {
  const dialog = byId("dialog");
  const [refusal, outlook] = [h("div", { class: "refusal", role: "alert" }), h("div", { role: "status" })];
  const run = (work) => {
    show(refusal);
    show(outlook);
    const values = [...new FormData(form)].map(([name, value]) => [name, value.trim()]);
    attempt(form, () => work(Object.fromEntries(values.filter(([, value]) => value))), (text) => show(refusal, h("p", null, text)));
  };
  const onsubmit = (event) => {
    event.preventDefault();
    run(async (values) => {
      const then = await submit(values);
      dialog.close();
      await then();
    });
  };
  const tryOut = () => form.reportValidity() && run(async (values) => show(outlook, await preview(values)));
  const form = h(
    "form",
    { onsubmit, onchange: (event) => changed?.(form.elements, event.target) },
    h("h2", { id: "dialog-title" }, title),
    h("div", { class: "fields" }, fields),
    refusal,
    outlook,
    h("div", { class: "buttons" },
      h("button", { class: "primary" }, verb),
      preview && button("What if?", tryOut),
      button("Cancel", () => dialog.close())),
  );
  dialog.replaceChildren(form);
  changed?.(form.elements, null);
  dialog.showModal();
  document.activeElement.select?.(); // What is typed replaces a suggested name.
}
