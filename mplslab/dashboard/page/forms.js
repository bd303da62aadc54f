// The forms that add an LSP or a request, and that send traffic. The lab checks what is typed.

import { announce } from "./actions.js";
import { call } from "./api.js";
import { check, field, input, menu, openForm } from "./dialog.js";
import { h } from "./dom.js";
import { ends, rate, route } from "./format.js";
import { eventList } from "./log.js";
import { pathPicker } from "./path-picker.js";
import { refresh } from "./polling.js";
import { change, select, state, takesTraffic } from "./state.js";

const CLASSES = [["BE", "BE, best effort"], ["AF", "AF, assured"], ["EF", "EF, expedited"]];
const PRIORITIES = [["0", "0, highest"], "1", "2", "3", "4", "5", "6", ["7", "7, lowest"]];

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

/** With a `carrier`, the form opens on that LSP or request. */
export function startTraffic(carrier) {
  const configured = [...state.lsps.values()].filter(({ kind }) => kind === "configured");
  const carriers = new Map([...configured, ...state.requests.values()].filter(takesTraffic).map((each) => [each.name, each]));
  const options = [...carriers.values()].map((each) => [each.name, `${each.name} (${ends(each)})`]);
  openForm({
    title: "Send traffic",
    verb: "Send",
    fields: [
      field("On", menu("on", [...options, ["", "IP routes, with nothing reserved"]], carrier ?? options[0]?.[0]), true),
      endFields(hosts()),
      field("Rate", input("rate", "")),
      field("Duration", input("duration", "2 min", { required: true })),
      field("Protocol", menu("protocol", [["udp", "UDP"], ["tcp", "TCP"]], "udp")),
      field("Class", menu("class", CLASSES, "BE")),
    ],
    changed(fields, target) {
      const on = carriers.get(fields.on.value);
      for (const name of ["from", "to", "class"]) {
        fields[name].disabled = Boolean(on);
        if (on) fields[name].value = on[name];
      }
      const tcp = fields.protocol.value === "tcp";
      fields.rate.placeholder = tcp ? "as fast as it can" : on?.bandwidth_bps ? `${rate(on.bandwidth_bps)}, as reserved` : "";
      if (!target || target === fields.on) fields.rate.value = on?.bandwidth_bps ? "" : modestRate();
    },
    async submit(values) {
      const { name } = await call("POST", "traffic", {}, values);
      return async () => {
        change({ asked: null });
        await refresh();
        if (!carrier) select("stream", name);
        announce(`Stream ${name} is sending.`);
      };
    },
  });
}
