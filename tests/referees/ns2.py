"""Play a scenario's links and flows in ns-2, on the paths that a run of the lab chose."""

import shutil
import subprocess
import tempfile
from collections import defaultdict
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from statistics import fmean

import pytest

from testbed.streams import UDP_OVERHEAD

_SINK_BPS = 1e12


@dataclass
class Verdict:
    """By flow: the packets sent, and the delay in ms of each that arrived. Drops go by arc."""

    sent: dict
    delays: dict
    drops: dict

    def delay_ms(self, flow):
        return fmean(self.delays[flow])

    @property
    def loss_percent(self):
        return 100 - 100 * sum(map(len, self.delays.values())) / sum(self.sent.values())


def play(scenario, run):
    """TCP flows are left out."""
    if not shutil.which("ns"):
        pytest.skip("ns-2 is missing; `sudo ./lab setup` installs it")
    pairs = zip(scenario.flows, run.flows, strict=True)
    flows = [(flow, got) for flow, got in pairs if got.path and not flow.tcp]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.tcl").write_text("\n".join(_script(scenario, flows)))
        subprocess.run(["ns", "run.tcl"], cwd=folder, check=True, capture_output=True)
        events = Path(folder, "out.tr").read_text().splitlines()
    routers = list(scenario.topology.routers)
    verdict, born = Verdict(defaultdict(int), defaultdict(list), defaultdict(int)), {}
    for kind, time, here, there, _, _, _, number, _, _, _, packet in map(str.split, events):
        name = flows[int(number)][0].name
        if packet not in born:
            born[packet] = float(time)
            verdict.sent[name] += 1
        if kind == "d":
            verdict.drops[routers[int(here)], routers[int(there)]] += 1
        elif kind == "r" and int(there) >= len(routers):
            verdict.delays[name].append(1000 * (float(time) - born[packet]))
    return verdict


def _script(scenario, flows):
    """Each flow ends at a node of its own, so that manual routes can pin its path."""
    yield "set ns [new Simulator]; $ns rtproto Manual"
    yield "set out [open out.tr w]; $ns trace-all $out; Agent/UDP set packetSize_ 2000"
    node = {name: f"$n({number})" for number, name in enumerate(scenario.topology.routers)}
    for name in node.values():
        yield f"set {name[1:]} [$ns node]"
    for arc in scenario.topology.arcs:
        ends = f"{node[arc.source]} {node[arc.target]}"
        yield f"$ns simplex-link {ends} {arc.capacity_bps} {arc.delay_s} DropTail"
        yield f"$ns queue-limit {ends} {arc.queue + 1}"  # A limit of N holds N - 1 packets.
    for number, (flow, got) in enumerate(flows):
        way = [*(node[router] for router in got.path), "$sink"]
        yield f"set sink [$ns node]; $ns simplex-link {way[-2]} $sink {_SINK_BPS} 0 DropTail"
        for here, there in pairwise(way):
            link = f"[$ns link {here} {there}]"
            yield f"[{here} get-module Manual] add-route [$sink id] [{link} head]"
        yield f"set udp [new Agent/UDP]; $udp set fid_ {number}; $ns attach-agent {way[0]} $udp"
        yield "set null [new Agent/Null]; $ns attach-agent $sink $null; $ns connect $udp $null"
        yield from _traffic(scenario.stream(flow), flow)
    yield f'$ns at {scenario.duration_s + 30} "close $out; exit 0"; $ns run'


def _traffic(stream, flow):
    """Constant flows are ns-2's own. Other patterns are given to it packet by packet."""
    start_s = flow.start_s + stream.phase_s(flow.phase)
    seconds = flow.stop_s - flow.start_s
    if not stream.evenly_spaced:
        for at_s, payload in stream.packets(seconds):
            yield f'$ns at {start_s + at_s:.9f} "$udp send {payload + UDP_OVERHEAD}"'
        return
    yield "set cbr [new Application/Traffic/CBR]; $cbr attach-agent $udp"
    yield f"$cbr set packetSize_ {stream.payload + UDP_OVERHEAD}; $cbr set rate_ {stream.rate_bps}"
    yield f'$cbr set maxpkts_ {stream.packets_in(seconds)}; $ns at {start_s:.9f} "$cbr start"'
