// The buttons' calls to the lab, and the messages that report the result.

import { Problem, call } from "./api.js";
import { count, linkName, sentence } from "./format.js";
import { refresh } from "./polling.js";
import { change, select, state } from "./state.js";

const SHOWN_MS = 6000;

let serial = 0;
const busy = new Set();

export function announce(text) {
  const done = { text, id: ++serial };
  change({ done, failed: null });
  setTimeout(() => state.done === done && change({ done: null }), SHOWN_MS);
}

/** Run only one action of each `kind` at a time, so that a double click does not act twice. */
export async function attempt(kind, work, complain = (failed) => change({ failed, done: null })) {
  if (busy.has(kind)) return;
  busy.add(kind);
  document.body.classList.add("busy");
  try {
    await work();
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    complain(sentence(error.message));
  } finally {
    busy.delete(kind);
    document.body.classList.toggle("busy", busy.size > 0);
  }
}

/** Show the answer only if the selection has not changed while the call ran. */
const ask = (field, question) => attempt(field, async () => {
  const { selected } = state;
  const answer = await question();
  if (state.selected === selected) change({ asked: { [field]: answer, at: Date.now() / 1000 }, failed: null });
});

const switchLink = (arc, query) =>
  call("POST", arc.up ? "link-down" : "link-up", query, { between: [arc.from, arc.to], number: arc.number });

export const toggleLink = (arc) => attempt(`link ${arc.link}`, async () => {
  const { changes } = await switchLink(arc, {});
  const touched = new Set(changes.filter(({ kind }) => kind !== "link").map(({ name }) => name));
  change({ asked: null });
  await refresh();
  const effect = touched.size ? ` That affected ${count(touched.size, "path")}: see the log.` : "";
  announce(`Link ${linkName(arc)} is ${arc.up ? "down" : "up again"}.${effect}`);
});

export const tryLink = (arc) => ask("whatIf", () => switchLink(arc, { what_if: true }));

export const trace = (name) => ask("trace", () => call("POST", "trace", {}, { name }));

export const remove = (kind, name) => attempt(`remove ${name}`, async () => {
  await call("DELETE", kind, { of: name });
  select(null);
  await refresh();
  announce(`${kind === "lsp" ? "LSP" : "Request"} ${name} is removed.`);
});

export const stop = (name) => attempt(`stop ${name}`, async () => {
  await call("DELETE", "stream", { of: name });
  await refresh();
  announce(`Stream ${name} has stopped.`);
});
