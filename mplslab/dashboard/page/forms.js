// The forms that add an LSP or a request, and that send traffic. The lab validates the values.

import { announce } from "./actions.js";
import { Problem, call } from "./api.js";
import { check, field, input, menu, openForm, pathPicker } from "./dialog.js";
import { h } from "./dom.js";
import { ends, rate, route } from "./format.js";
import { eventList } from "./log.js";
import { refresh } from "./polling.js";
import { change, select, state, takesTraffic } from "./state.js";

const CLASSES = [["BE", "BE, best effort"], ["AF", "AF, assured"], ["EF", "EF, expedited"]];
const PRIORITIES = [["0", "0, highest"], "1", "2", "3", "4", "5", "6", ["7", "7, lowest"]];
const PATTERNS = [["constant", "Constant"], ["poisson", "Poisson"], ["lognormal", "Lognormal"], ["bursts", "Bursts"], ["trace", "Trace from a file"]];
const LENGTHS = [["fixed", "Fixed"], ["exponential", "Exponential"], ["pareto", "Pareto"]];
const USUAL_DURATION = "2 min";

const hosts = () => state.network.routers.filter(({ edge }) => edge).map(({ name }) => name);

const modestRate = () => rate(state.links.reduce((least, arc) => Math.min(least, arc.capacity_bps), 1e12) / 5);

function endFields(routers) {
  const usual = hosts().length > 1 ? hosts() : routers;
  return [field("From", menu("from", routers, usual[0])), field("To", menu("to", routers, usual[usual.length >> 1]))];
}

function unusedName(stem) {
  let serial = 1;
  while (state.lsps.has(stem + serial) || state.requests.has(stem + serial)) serial++;
  return stem + serial;
}

export function addDemand(kind) {
  const noun = kind === "lsp" ? "LSP" : "request";
  const picker = pathPicker();
  const send = (values, query) => call("POST", `${kind}s`, query, {
    ...values,
    priority: Number(values.priority),
    protect: "protect" in values,
    police: "police" in values,
    path: picker.chosen(),
  });
  openForm({
    title: kind === "lsp" ? "Add an LSP" : "Add a request for bandwidth",
    verb: "Add",
    fields: [
      field("Name", input("name", unusedName(kind), { required: true })),
      field("Bandwidth", input("bandwidth", modestRate(), { required: true })),
      endFields(kind === "lsp" ? state.network.routers.map(({ name }) => name) : hosts()),
      field("Class", menu("class", CLASSES, "BE")),
      field("Priority", menu("priority", PRIORITIES, "7")),
      check("protect", "Protect each link with a bypass"),
      h("details", { class: "wide" },
        h("summary", null, "Explicit path, and more"),
        h("div", { class: "fields" },
          picker.element,
          field("Rate back, if two-way", input("back", "")),
          field("Least rate, if it may be slowed", input("minimum", "")),
          check("police", "Drop what exceeds the reservation"))),
    ],
    changed: ({ from, to }) => picker.reset(from.value, to.value),
    preview: async (values) => [
      h("h3", null, "Tried on a copy; the lab is unchanged"),
      eventList((await send(values, { what_if: true })).changes, false),
    ],
    async submit(values) {
      const { name, path } = await send(values, {});
      return async () => {
        await refresh();
        select(kind, name);
        announce(`The ${noun} ${name} is placed${path ? ` on ${route(path)}` : ""}.`);
      };
    },
  });
}

async function linesOf(file) {
  try {
    return (await file.text()).split(/\r\n?|\n/);
  } catch {
    throw new Problem("input", `${file.name} cannot be read; choose it again`);
  }
}

/** With a `carrier`, the form opens on that LSP or request. */
export function startTraffic(carrier) {
  const configured = [...state.lsps.values()].filter(({ kind }) => kind === "configured");
  const carriers = new Map([...configured, ...state.requests.values()].filter(takesTraffic).map((each) => [each.name, each]));
  const options = [...carriers.values()].map((each) => [each.name, `${each.name} (${ends(each)})`]);
  const trace = h("input", { type: "file", id: "field-trace", required: true });
  openForm({
    title: "Send traffic",
    verb: "Send",
    fields: [
      field("On", menu("on", [...options, ["", "IP routes, with nothing reserved"]], carrier ?? options[0]?.[0]), true),
      endFields(hosts()),
      field("Rate", input("rate", "")),
      field("Duration", input("duration", USUAL_DURATION)),
      field("Protocol", menu("protocol", [["udp", "UDP"], ["tcp", "TCP"]], "udp")),
      field("Class", menu("class", CLASSES, "BE")),
      field("Pattern", menu("pattern", PATTERNS, "constant")),
      field("Size", input("size", "", { placeholder: "no limit, or as in 500 kB" })),
      field("Sigma", input("sigma", "1", { required: true })),
      field("Lengths", menu("lengths", LENGTHS, "fixed")),
      field("Burst", input("burst", "1 s", { required: true })),
      field("Idle", input("idle", "2 s", { required: true })),
      field("Trace file", trace, true),
    ],
    changed(fields, target) {
      const on = carriers.get(fields.on.value);
      for (const name of ["from", "to", "class"]) {
        fields[name].disabled = Boolean(on);
        if (on) fields[name].value = on[name];
      }
      const tcp = fields.protocol.value === "tcp";
      const kind = tcp ? null : fields.pattern.value;
      const [bursts, traced] = [kind === "bursts", kind === "trace"];
      const shown = { pattern: !tcp, size: tcp, sigma: kind === "lognormal", lengths: bursts, burst: bursts, idle: bursts, trace: traced };
      for (const [name, wanted] of Object.entries(shown)) {
        const control = fields[`field-${name}`];
        control.disabled = control.parentNode.hidden = !wanted;
      }
      if (traced !== fields.rate.disabled) fields.duration.value = traced ? "" : USUAL_DURATION;
      fields.rate.disabled = traced;
      fields.duration.required = !traced;
      fields.duration.placeholder = traced ? "the whole trace" : "";
      fields.rate.placeholder = traced ? "that of the trace" : tcp ? "as fast as it can" : on?.bandwidth_bps ? `${rate(on.bandwidth_bps)}, as reserved` : "";
      if (!target || target === fields.on) fields.rate.value = on?.bandwidth_bps ? "" : modestRate();
    },
    async submit({ pattern, sigma, burst, idle, lengths, ...values }) {
      if (pattern === "trace") pattern = { trace: await linesOf(trace.files[0]) };
      else if (pattern === "bursts") pattern = { burst, idle, lengths };
      else if (pattern === "lognormal") pattern = { lognormal: sigma };
      const { name } = await call("POST", "traffic", {}, { ...values, pattern });
      return async () => {
        change({ asked: null });
        await refresh();
        if (!carrier) select("stream", name);
        announce(`Stream ${name} is sending.`);
      };
    },
  });
}
