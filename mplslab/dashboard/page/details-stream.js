// A stream of test traffic, and its figures so far.

import { stop } from "./actions.js";
import { h } from "./dom.js";
import { figure, number, rate, size, time } from "./format.js";
import { carrierOf, state } from "./state.js";
import { badge, button, facts, heading, jump, table } from "./widgets.js";

export const loss = ({ loss_percent }) =>
  h("span", { class: loss_percent >= 0.05 && "alarm" }, figure(loss_percent, "%"));

export function streamDetails(stream) {
  const carrier = carrierOf(stream);
  const left = Math.max(0, stream.duration_s - stream.elapsed_s);
  return [
    heading("Stream", stream.name, stream.simulated && badge("simulated"), badge(stream.running ? "sending" : "ended")),
    stream.running && h("div", { class: "buttons" }, button("Stop", () => stop(stream.name), { class: "danger" })),
    h("div", { class: "scroll body", key: "body" },
      h("div", { class: "large" }, facts([
        ["Loss", loss(stream)],
        ...(stream.size_bytes ? [["Size", size(stream.size_bytes)], ["Completion time", time(stream.completion_s)]] : [
          ["One-way delay", figure(stream.delay_ms, " ms")],
          ["Longest outage", figure(stream.outage_ms, " ms")],
        ]),
      ])),
      facts([
        ["Hosts", `h-${stream.from} → h-${stream.to}`],
        ["On", carrier ? jump(carrier.kind, carrier.demand.name) : stream.address],
        ["Sends", `${stream.protocol.toUpperCase()}, ${stream.class}, ${stream.rate_bps ? rate(stream.rate_bps) : "as fast as it can"}`],
        stream.protocol === "udp" && ["Pattern", stream.pattern],
        ["Throughput", rate(stream.throughput_bps)],
        ["Packets", `${number(stream.received)} of ${number(stream.sent)} arrived`],
        stream.running && ["Time left", `${Math.ceil(left)} s`],
      ]),
      stream.warnings.map((warning) => h("p", { class: warning.startsWith("Fluid model") ? "muted" : "alarm" }, warning))),
  ];
}

export function streamTable(streams) {
  const row = (each) => ({
    key: each.name,
    cells: [
      [jump("stream", each.name), !each.running && " (ended)"],
      rate(each.rate_bps ?? each.throughput_bps),
      loss(each),
      figure(each.delay_ms, " ms"),
    ],
  });
  const title = state.status.simulated ? "Simulated traffic" : "Traffic";
  return table("Its traffic", [title, ">Rate", ">Loss", ">Delay"], streams.map(row));
}
