import codecs

import networkx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controllers.errors import InputError
from controllers.lsp import TrafficClass
from experiments.run.runner import simulate
from experiments.scenario.networks import load_topology
from experiments.scenario.reading.files import built_in
from experiments.scenario.scenario_file import load_scenario
from tests.support import scenario

GOOD = """\
topology:
  routers: [Paris, Lyon, Nice]
  defaults: {capacity: 2Mbps, queue: 20}
  links:
    - {between: [Paris, Lyon]}
    - {between: [Lyon, Nice], delay: 5ms}
duration: 10s
policies: [spf, {name: ars, max_extra_hops: 3}]
flows:
  - {name: late, from: Paris, to: Nice, rate: 1Mbps, start: 2s, class: ef}
  - {name: early, from: Paris, to: Lyon, rate: 3Mbps, reserve: 0}
events:
  - {at: 4s, fail: [Paris, Lyon]}
"""


def test_a_scenario_is_read():
    read = scenario(GOOD)
    assert [flow.name for flow in read.flows] == ["early", "late"]
    early, late = read.flows
    assert (early.rate_bps, early.request.bandwidth_bps, early.stop_s) == (3_000_000, 0, 10)
    assert (late.request.traffic_class, late.request.priority) == (TrafficClass.EF, 7)
    link = read.topology.links[1]
    assert (link.capacity_bps, link.delay_s, link.queue, link.metric) == (2_000_000, 0.005, 20, 1)
    assert read.policies[1].options == {"max_extra_hops": 3}
    assert read.events[0].failed_links == {0}


@pytest.mark.parametrize(
    ("old", "new", "line", "message"),
    [
        ("to: Nice", "to: Nize", 10, "flow late: unknown router 'Nize'; did you mean 'Nice'?"),
        ("[Lyon, Nice], d", "[Lyon, nice], d", 6, "unknown router 'nice'; did you mean 'Nice'?"),
        ("duration", "durration", 7, "unknown key 'durration'; did you mean 'duration'?"),
        ("rate: 1Mbps", "rtae: 1Mbps", 10, "unknown key 'rtae'; did you mean 'rate'?"),
        ("[spf,", "[spff,", 8, "unknown policy 'spff'; did you mean 'spf'?"),
        ("[spf,", "[spf, spf,", 8, "the policy 'spf' is repeated"),
        ("[spf,", "[mine.py,", 8, "cannot read the policy file"),
        ("max_extra_hops", "max_hops", 8, "unknown option 'max_hops'; did you mean 'max_extra"),
        ("hops: 3", "hops: many", 8, "`max_extra_hops` must be a whole number, not 'many'"),
        ("hops: 3", "hops: -1", 8, "policy ars: max_extra_hops cannot be negative"),
        ("2Mbps", "2Mbs", 3, "`capacity`: unknown unit 'Mbs'; did you mean 'Mbps'?"),
        ("2Mbps", "0", 3, "`capacity` must be more than 0"),
        ("10s", "10", 7, "`duration`: '10' needs a unit, as in 10s"),
        ("1Mbps", "1,5Mbps", 10, "'5Mbps' follows a comma; use a point for decimals"),
        ("1Mbps", "100bps", 10, "iperf sends at least a packet a second"),
        ("name: early", "name: late", 11, "the flow name 'late' is repeated"),
        ("Lyon, Nice]\n", "Lyon, Nice, Lyon]\n", 2, "the router name 'Lyon' is repeated"),
        ("events:", "duration: 5s\nevents:", 12, "the key 'duration' is repeated from line 7"),
        ("class: ef", "class: gold", 10, "unknown class 'gold'; choose from EF, AF, BE"),
        ("class: ef", "priority: 8", 10, "`priority` must be at most 7"),
        ("class: ef", "stop: 11s", 10, "`stop` must come within the duration, 10 s"),
        ("class: ef", "stop: 1s", 10, "it must stop at least 0.1 s after it starts"),
        ("class: ef", "path: [Paris, Nice]", 10, "there is no link between Paris and Nice"),
        ("rate: 1Mbps, ", "", 10, "`rate` is missing"),
        ("to: Nice, ", "", 10, "`to` is missing"),
        ("to: Nice", "to: Paris", 10, "it starts and ends at Paris"),
        ("[Paris, Lyon, Nice]", "{Paris: , Lyon: , Nice: {edge: no}}", 10, "Nice is a core router"),
        (
            "- {between: [Paris, Lyon]}",
            "- {between: [Lyon, Lyon]}",
            5,
            "cannot join Lyon to itself",
        ),
        ("fail: [Paris, Lyon]", "fail: [Paris, Nice]", 13, "no link between Paris and Nice"),
        ("fail: [Paris, Lyon]", "fail: [Paris, Lyon, 2]", 13, "are numbered 1 to 1"),
        ("fail:", "restore:", 13, "link Paris-Lyon has not failed at 4 s"),
        ("at: 4s", "at: 10s", 13, "`at` must come within the duration"),
        ("duration: 10s", "scale: 5000", 7, "link Paris-Lyon would run at 400 b/s"),
        ("  links:", "\tlinks:", 4, "it has a tab"),
        ("reserve: 0}", "reserve: 0", 12, "not valid YAML"),
        ("duration: 10s", "x: &a [*a]", 7, "nested more than 32 deep"),
    ],
)
def test_one_clear_message_with_its_line(old, new, line, message):
    assert old in GOOD
    with pytest.raises(InputError) as caught:
        scenario(GOOD.replace(old, new, 1))
    assert f"test.yaml:{line}: " in str(caught.value)
    assert message in str(caught.value)


def test_an_error_in_the_topology_file_names_that_file(tmp_path):
    (tmp_path / "net.yaml").write_text("routers: [A, B]\nlinks:\n  - {between: [A, C]}\n")
    (tmp_path / "run.yaml").write_text("topology: net.yaml\nflows: []\n")
    with pytest.raises(InputError, match=r"net.yaml:3: unknown router 'C'"):
        load_scenario(str(tmp_path / "run.yaml"))
    with pytest.raises(InputError, match=r"did you mean '.*run.yaml'"):
        load_scenario(str(tmp_path / "rnu.yaml"))


def test_names_stay_as_written(tmp_path):
    file = tmp_path / "t.yaml"
    file.write_text("routers: [NO, on, 1, 010, 1.50, São Paulo]\nlinks: []", encoding="utf-8")
    assert list(load_topology(str(file)).routers) == ["NO", "on", "1", "010", "1.50", "São Paulo"]


@pytest.mark.parametrize(
    "raw",
    [
        codecs.BOM_UTF8 + GOOD.encode(),
        GOOD.encode("utf-16"),
        GOOD.replace("\n", "\r\n").encode(),
        GOOD.replace("{name: late, from: Paris,", "{<<: {from: Paris}, name: late,").encode(),
    ],
)
def test_other_ways_of_saving_give_the_same_scenario(tmp_path, raw):
    (tmp_path / "s.yaml").write_bytes(raw)
    assert load_scenario(str(tmp_path / "s.yaml")).flows == scenario(GOOD).flows


def test_names_that_look_the_same_are_the_same():
    text = GOOD.replace("to: Nice", "to: Ni\u0302mes\xa0Sud").replace("Nice", "N\xeemes Sud")
    assert scenario(text).flows[1].request.destination == "N\xeemes Sud"


def test_a_code_page_is_not_guessed(tmp_path):
    (tmp_path / "s.yaml").write_bytes(GOOD.replace("Nice", "Nîmes").encode("cp1252"))
    with pytest.raises(InputError, match=r"s.yaml:2: not Unicode text; save the file as UTF-8"):
        load_scenario(str(tmp_path / "s.yaml"))


def test_a_requested_policy_keeps_the_scenarios_options():
    ars, widest = scenario(GOOD, ["ars", "widest"]).policies
    assert (ars.options, widest.label) == ({"max_extra_hops": 3}, "widest")


def test_one_policy_with_different_options_is_numbered():
    read = scenario(GOOD.replace("[spf,", "[ars,"))
    assert [policy.label for policy in read.policies] == ["ars", "ars-2"]


@pytest.mark.parametrize(
    ("name", "routers", "edges", "links"),
    [("concentrator", 13, 6, 13), ("core10", 10, 7, 17), ("isp40", 40, 40, 64)],
)
def test_built_in_topologies(name, routers, edges, links):
    network = load_topology(name)
    assert (len(network.routers), len(network.edge_routers)) == (routers, edges)
    assert len(network.links) == links
    assert all(router.position for router in network.routers.values())
    assert name == "concentrator" or networkx.is_biconnected(network.graph())
    assert name in built_in("scenario")


JUNK = [
    "",
    "[]",
    "{}",
    "0",
    "-1",
    "1e99",
    "nan",
    "[[1]]",
    "{a: b}",
    "'",
    "*x",
    "\0",
    "~",
    "é",
    "1e-99s",
]
WORDS = (
    GOOD.replace(",", " ,").replace("}", " }").replace("]", " ]").replace("\n", " \n").split(" ")
)


@settings(max_examples=400)
@given(st.integers(0, len(WORDS) - 1), st.sampled_from(JUNK + WORDS))
def test_a_damaged_file_runs_or_gets_a_message(position, word):
    try:
        read = scenario(" ".join([*WORDS[:position], word, *WORDS[position + 1 :]]))
    except InputError as error:
        assert "test.yaml" in str(error)
    else:
        assert len(simulate(read, read.policies[0]).flows) == len(read.flows)
