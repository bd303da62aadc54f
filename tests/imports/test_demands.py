"""Demands in a topology, and the flows or requests that a scenario makes of them."""

import json
import re
from pathlib import Path

import pytest

from controllers.errors import InputError
from experiments.run.runner import simulate
from experiments.scenario.arrivals import expanded
from experiments.scenario.scenario_file import load_scenario
from tests.imports.support import SAMPLES, said
from tests.support import scenario

NETWORK = """
topology:
  routers: {A: {}, B: {}, C: {}, P: {edge: false}}
  links: [{between: [A, P]}, {between: [B, P]}, {between: [C, P]}]
  demands:
    - {from: A, to: B, rate: 1Mbps}
    - {name: big, from: B, to: C, rate: 6Mbps}
    - {from: A, to: B, rate: 2Mbps}
"""


def flows(loaded):
    return [(flow.name, flow.rate_bps / 1e6) for flow in loaded.flows]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("", [("A-B", 1), ("big", 6), ("A-B_2", 2)]),
        ("demands: {factor: 0.5, largest: 2}", [("big", 3), ("A-B", 1)]),
        ("demands: {largest: 1, both_ways: true}", [("big", 6), ("C-B", 6)]),
        ("flows: [{name: big, from: C, to: A, rate: 5Mbps}]", [("big", 5)]),
        (
            "demands: true\nflows: [{name: big, from: C, to: B, rate: 5Mbps, start: 1s}]",
            [("A-B", 1), ("big_2", 6), ("A-B_2", 2), ("big", 5)],
        ),
    ],
)
def test_demands_become_flows(text, expected):
    loaded = scenario(NETWORK + text)
    assert flows(loaded) == expected
    assert (
        len({x.fec for x in loaded.flows}) == len({x.port for x in loaded.flows}) == len(expected)
    )


def test_the_flows_have_the_class_and_the_times_that_are_given():
    flow = scenario(NETWORK + "demands: {class: EF, priority: 2, start: 1s, stop: 4s}").flows[0]
    assert (flow.request.traffic_class.value, flow.request.priority) == ("EF", 2)
    assert (flow.start_s, flow.stop_s) == (1, 4)


@pytest.mark.parametrize(
    ("more", "load", "per_s"),
    [("", "", 4.5), ("demands: {factor: 2}", "", 9), ("", ", load: 1Mbps", 0.5)],
)
def test_demands_become_a_stream(more, load, per_s):
    loaded = scenario(
        f"{NETWORK}requests: {{pairs: demands, size: 1Mbps, holding: 2s{load}}}\n{more}"
    )
    (stream,) = loaded.streams
    assert not loaded.flows
    assert stream.pairs.shares == pytest.approx({("A", "B"): 1 / 3, ("B", "C"): 2 / 3})
    assert stream.expected == pytest.approx(10 * per_s)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("topology: core10\ndemands: true", ":2: the topology has no demands"),
        ("topology: core10\ndemands: none.csv", ":2: there is no file of demands"),
        ("topology: core10\ndemands: [{from: E1}]", ":2: .* a list belongs in the topology"),
        ("\ntopology: zoo:Nowhere", ":2: unknown network"),
        (NETWORK.replace("to: C", "to: P"), ":7: P is a core router"),
        (NETWORK + "demands: {stop: 11s}", ":9: .* within the duration"),
        (NETWORK + "demands: {class: EF}\nrequests: {pairs: demands}", ":9: .* `class` belongs in"),
    ],
)
def test_faulty_demands(text, message):
    with pytest.raises(InputError, match=message):
        scenario(text)


@pytest.mark.parametrize("more", ["", "requests: {pairs: demands, size: 100kbps, holding: 1s}"])
def test_a_result_repeats_without_the_files(tmp_path, more):
    for name in ("sndlib.txt", "measured.xml"):
        (tmp_path / name).write_bytes((SAMPLES / name).read_bytes())
    path = tmp_path / "s.yaml"
    path.write_text(f"topology: sndlib.txt\ndemands: {{file: measured.xml, factor: 2}}\n{more}")
    first = load_scenario(str(path))
    for file in tmp_path.iterdir():
        file.unlink()
    path.write_text(json.dumps({"format": 1, "scenario": first.document}))
    again = load_scenario(str(path))
    assert expanded(again).flows == expanded(first).flows
    assert more or flows(again) == [("Kiel-Ulm", 1.501)]
    assert again.topology.links == first.topology.links
    assert "largest module" in said(again.topology)
    assert set(first.topology.notes) <= set(simulate(again, again.policies[0]).warnings)


def test_a_network_by_itself_is_slowed_for_real_packets():
    assert load_scenario("sndlib:polska").scale == 1
    real = load_scenario("sndlib:polska", real=True)
    assert (len(real.flows), real.scale) == (66, 1000)


@pytest.mark.parametrize(("source", "number"), [("sndlib:germany50", 100), ("zoo:Abilene", 1)])
def test_the_scenario_that_an_error_suggests_runs(source, number):
    with pytest.raises(InputError) as caught:
        load_scenario(source, real=True)
    suggested = [line for line in str(caught.value).splitlines() if line.startswith("  ")]
    assert len(expanded(scenario("\n".join(suggested)), real=True).flows) == number


def test_demands_too_fast_for_real_packets_are_refused_and_the_fluid_model_takes_many():
    with pytest.raises(InputError, match="raise `scale`"):
        expanded(scenario("topology: sndlib:polska"), real=True)
    assert len(expanded(scenario("topology: sndlib:cost266")).flows) == 1332


def test_the_scenarios_of_the_manual():
    page = (Path(__file__).parents[2] / "docs/reference/demands.md").read_text("utf-8")
    largest, stream, day, short = map(scenario, re.findall(r"```yaml\n(.*?)```", page, re.DOTALL))
    assert len(expanded(largest, real=True).flows) == 40
    assert (len(day.steps), len(expanded(short, real=True).flows)) == (288, 8)
    assert stream.expected_requests == round(1.5 * 9943 / 30 / 60 * 600)
