"""The distance from the bounds in results, `split`, `compare` and `survey`."""

import csv
import json
import re
import textwrap
from dataclasses import replace
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from controllers.errors import InputError, LabError
from controllers.loading.spec import BUILT_IN
from controllers.te.optimum import programs
from controllers.te.optimum.bounds import least_peak
from controllers.te.optimum.problem import flow_problem
from experiments.progress import Observer
from experiments.report.tables import optimum_table
from experiments.report.wording import DASH
from experiments.run.optimum_gap import SolverLimits, with_all_bounds, with_bounds
from experiments.run.runner import simulate
from experiments.scenario.arrivals import arrivals
from experiments.studies.driver import Driver
from experiments.studies.optimum.cases import DemandOptions, load_cases
from experiments.studies.optimum.page import survey_finding
from experiments.studies.optimum.study import SurveyStudy
from experiments.studies.simulate.trials import play
from mplslab import Lab
from mplslab.cli import app
from mplslab.cli.terminal.summary import show_result
from tests.support import M, eventually, scenario

DIAMOND = """
  routers: [A, B, C, D, X]
  links:
    - {between: [A, B], capacity: 2Mbps}
    - {between: [B, D], capacity: 2Mbps}
    - {between: [A, C], capacity: 6Mbps, metric: 2}
    - {between: [C, D], capacity: 6Mbps, metric: 2}
    - {between: [D, X], capacity: 10Mbps}
"""
TWO_FLOWS = """
    flows:
      - {name: a, from: A, to: D, rate: 1.5Mbps}
      - {name: b, from: A, to: D, rate: 2.5Mbps}
"""


def text_of(rest):
    return f"topology:{DIAMOND}{textwrap.dedent(rest)}"


def distance(rest, policy="cspf"):
    loaded = scenario(text_of(rest), [policy])
    return with_all_bounds(play(loaded, loaded.policies[0])).optimum


def invoke(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("policy", "admitted", "carried", "short", "peak", "above"),
    [
        ("cspf", 4, 4, 0, 75, 50),
        ("optimal", 4, 4, 0, 66.6667, 33.3333),
        ("spf", 4, 2, 50, 200, 300),  # To overbook is not to carry.
        ("traditional", 1.5, 1.5, 62.5, 75, None),  # To refuse is not to lower the peak.
    ],
)
def test_each_policy_is_held_to_the_same_bounds(policy, admitted, carried, short, peak, above):
    found = distance(TWO_FLOWS, policy)
    assert (found.at_s, found.offered_bps, found.admissible_bps) == (10, 4 * M, 4 * M)
    assert found.least_peak_percent == pytest.approx(50)
    assert (found.admitted_bps, found.carried_bps) == (admitted * M, carried * M)
    gaps = found.carried_gap_percent, found.peak_percent, found.peak_gap_percent
    assert gaps == pytest.approx((short, peak, above), abs=1e-3)


def test_the_moment_is_the_busiest_after_the_warm_up_and_has_its_own_links():
    found = distance("""
        warm_up: 2s
        flows:
          - {name: early, from: A, to: D, rate: 50Mbps, stop: 2s}
          - {name: a, from: A, to: D, rate: 1Mbps}
          - {name: refused, from: A, to: D, rate: 7Mbps, start: 4s, stop: 6s}
          - {name: far, from: A, to: X, rate: 1Mbps, start: 3s}
        events: [{at: 5s, fail: [D, X]}, {at: 6s, restore: [D, X]}]
    """)
    assert (found.at_s, found.requests, found.offered_bps) == (6, 3, 9 * M)
    assert (found.cut_off_bps, found.carried_bps, found.admissible_bps) == (M, M, 8 * M)
    assert found.workings.unserved == ("far", "refused")


def test_a_bypass_loads_the_links_that_it_borrows():
    found = distance("""
        flows: [{name: a, from: C, to: D, rate: 3Mbps, protect: true}]
        events: [{at: 5s, fail: [C, D]}]
    """)
    assert (found.peak_percent, found.carried_bps, found.carried_gap_percent) == (150, 2 * M, 0)


def test_a_slowed_request_counts_at_its_new_rate():
    flows = """
        flows:
          - {name: low, from: D, to: X, rate: 8Mbps, minimum: 1Mbps}
          - {name: high, from: D, to: X, rate: 6Mbps, priority: 0, start: 1s}
    """
    found = distance(flows, "{name: cspf, preemption: PB}")
    assert (found.admitted_bps, found.peak_percent, found.peak_gap_percent) == (10 * M, 100, None)


@pytest.mark.parametrize("policy", ["dylba", "team", "optimal", "lsp-creation"])
def test_a_stream_agrees_with_the_events_of_its_run(policy):
    stream = """
        duration: 12s
        requests: {arrivals: 4/s, size: [300kbps, 2Mbps], holding: 4s, priority: [0, 7]}
        events: [{at: 3s, fail: [A, B]}]
    """
    loaded = scenario(text_of(stream), [policy])
    run, flows = simulate(loaded, loaded.policies[0]), list(arrivals(loaded))

    def asked(at_s):
        return {x.name: x.request.bandwidth_bps for x in flows if x.start_s < at_s <= x.stop_s}

    at_s = max((x.stop_s for x in flows), key=lambda at_s: (sum(asked(at_s).values()), at_s))
    paths = {event.flow: event.path for event in run.events if event.at_s < at_s}
    found = with_bounds(run.optimum)
    assert (found.at_s, found.offered_bps) == (at_s, sum(asked(at_s).values()))
    assert found.carried_bps == sum(bps for name, bps in asked(at_s).items() if paths.get(name))
    assert 0 < found.carried_bps <= found.admissible_bps


def test_no_reservation_means_no_distance():
    assert distance("flows: [{name: a, from: A, to: D, protocol: tcp}]") is None


def test_bounds_that_are_too_costly_or_fail_leave_a_note(monkeypatch):
    loaded = scenario(text_of("flows: [{name: a, from: B, to: C, rate: 123kbps}]"))
    bare = play(loaded, loaded.policies[0]).optimum
    large = with_bounds(bare, SolverLimits(9, 1))
    assert "sources times link directions are 10, and the limit is 9" in large.note
    assert (large.carried_bps, large.least_peak_percent) == (123_000, None)

    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(programs, "Program", exhausted)
    assert with_bounds(bare).note == "The bounds were not computed: MemoryError."


def test_a_policy_that_refuses_with_one_seed_has_no_mean_distance_from_the_peak():
    class Row:
        policy = "some"

        def __init__(self, policy):
            self.optimum = distance(TWO_FLOWS, policy)

    assert optimum_table([Row("cspf"), Row("cspf")]).rows[0][-1] == "50"
    assert optimum_table([Row("cspf"), Row("traditional")]).rows[0][-1] == DASH


@pytest.mark.parametrize(
    ("command", "file"),
    [
        (["run", "--dataplane", "sim"], "result.json"),
        (["simulate", "--jobs", 1], "simulation.json"),
    ],
)
def test_both_commands_show_the_distance(command, file, tmp_path):
    shown = invoke(*command, "optimal", "--out", tmp_path).stdout
    runs = json.loads((tmp_path / file).read_text())["runs"]
    assert [run["optimum"]["peak_gap_percent"] for run in runs] == [86, 32.8571]
    assert "workings" not in runs[0]["optimum"]
    for text in (shown, (tmp_path / "report.html").read_text()):
        assert "Distance from the optimum" in text
        assert "32.9" in text


@pytest.mark.parametrize(
    ("rates", "table", "short"),
    [
        ([0.5] * 3, False, []),
        ([1] * 3, False, ["spf: its paths fit 66%"]),
        ([3] * 3, False, []),  # No routing fits them all.
        ([0.1] * 16, True, []),
    ],
)
def test_a_small_run_speaks_of_the_optimum_only_if_a_loss_was_avoidable(
    rates, table, short, tmp_path, capsys
):
    flows = [f"{{name: f{n}, from: A, to: D, rate: {x}Mbps}}" for n, x in enumerate(rates)]
    loaded = scenario(text_of(f"duration: 1s\nflows: [{', '.join(flows)}]"), ["spf", "cspf"])
    runs = [simulate(loaded, policy) for policy in loaded.policies]
    runs = [replace(run, optimum=with_bounds(run.optimum)) for run in runs]
    show_result(loaded, SimpleNamespace(runs=runs, faults=[]), tmp_path)
    shown = capsys.readouterr().out
    assert ("Distance from the optimum" in shown) == table
    assert re.findall(r"^(.*) of the requested bandwidth", shown, re.MULTILINE) == short


def test_split_makes_equal_flows_that_add_up():
    loaded = scenario(
        text_of("""
            split: 50%
            flows:
              - {name: a, from: A, to: D, rate: 5Mbps, reserve: 2500001bps, payload: 500}
              - {name: small, from: A, to: D, rate: 1Mbps}
              - {name: routed, from: A, to: D, rate: 2Mbps, path: [A, B, D]}
              - {name: call, from: A, to: D, rate: 2Mbps, back: 2Mbps}
        """)
    )
    flows = loaded.flows
    assert [x.name for x in flows] == ["a.1", "a.2", "a.3", "small", "routed", "call", "call.back"]
    assert [x.request.bandwidth_bps for x in flows[:3]] == [833_333, 833_334, 833_334]
    assert sum(x.rate_bps for x in flows[:3]) == 5 * M
    assert {x.payload for x in flows[:3]} == {500}
    assert len({x.fec for x in flows}) == len({x.port for x in flows}) == 7


def test_split_lets_optimal_reach_the_bound():
    assert distance(f"    split: 500kbps{TWO_FLOWS}", "optimal").peak_gap_percent == 0


@pytest.mark.parametrize(
    ("rest", "complaint"),
    [
        (f"    split: 4{TWO_FLOWS}", r"test.yaml:9.*'4' needs a unit.*or a percentage"),
        (f"    split: 0%{TWO_FLOWS}", "must be more than 0"),
        (f"    split: 10bps{TWO_FLOWS}", "make 400,000 flows, and the limit is 250,000"),
        (f"    split: 1Mbps{TWO_FLOWS.replace('name: b', 'name: a.2').replace('2.5', '1')}", "a.2"),
        ("split: 1Mbps\nrequests: {arrivals: 1/s, size: 1Mbps, holding: 1s}", "no flows to split"),
    ],
)
def test_a_bad_split_is_explained(rest, complaint):
    with pytest.raises(InputError, match=complaint):
        scenario(text_of(rest))


@pytest.fixture
def network(tmp_path):
    path = tmp_path / "kite.yaml"
    demands = "demands: [{from: A, to: D, rate: 3Mbps}, {from: A, to: X, rate: 1Mbps}]"
    path.write_text(textwrap.dedent(DIAMOND) + demands)
    return path


def study(command, out, *words):
    result = invoke(command, *words, "--jobs", 1, "--out", out, "--json")
    name = {"compare": "comparison"}.get(command, command)
    data = json.loads(result.stdout)
    assert data == json.loads((out / f"{name}.json").read_text())
    with (out / f"{name}.csv").open() as file:
        table = list(csv.DictReader(file))
    assert [(row["policy"], int(row["carried_bps"]), row["simulated"]) for row in table] == [
        (row["policy"], row["optimum"]["carried_bps"], "true") for row in data["rows"]
    ]
    assert "Simulated" in (out / "report.html").read_text()
    return data


def test_compare_has_every_policy_or_the_reason(network, tmp_path):
    data = study("compare", tmp_path, network, "--load", "150%")
    rows = {row["policy"]: row for row in data["rows"]}
    reasons = {each["policy"]: each["reason"] for each in data["left_out"]}
    assert sorted([*rows, *reasons]) == sorted(BUILT_IN)
    assert "no flow gives a path" in reasons["static"]
    for row in rows.values():
        assert (row["factor"], row["optimum"]["least_peak_percent"]) == (3, 150)
        assert row["optimum"]["carried_bps"] <= row["optimum"]["admissible_bps"] == 8 * M


def test_a_policy_that_fails_is_left_out_and_earlier_results_are_kept(network, tmp_path):
    broken = tmp_path / "broken.py"
    broken.write_text(
        "from mplslab import Policy\n"
        "class Broken(Policy):\n    def place(self, network, request): return 1 / 0\n"
    )
    out = tmp_path / "out"
    words = ["compare", network, "--jobs", 1, "--out", out, "--policy", broken]
    for _ in range(2):
        shown = invoke(*words, "--policy", "cspf").stdout
    assert "Left out: broken: the policy failed" in shown
    assert "Simulated" in shown
    assert len(list(out.glob("earlier/*/comparison.*"))) == 2
    with pytest.raises(LabError, match=r"no policy could take part.*ZeroDivisionError"):
        invoke(*words)


def test_a_policy_that_is_left_out_on_one_network_is_not_said_to_be_on_all(network, tmp_path):
    picky = tmp_path / "picky.py"
    picky.write_text(
        "from controllers.policies.cspf import ConstrainedShortestPath as Base\n"
        "class Picky(Base):\n"
        "    def place(self, network, request):\n"
        "        assert request.source != 'A'\n"
        "        return super().place(network, request)\n"
    )
    words = ["--policy", picky, "--jobs", 1, "--out", tmp_path / "out"]
    assert "Left out on kite: picky:" in invoke("compare", network, "concentrator", *words).stdout


@pytest.mark.parametrize("name", ["abilene", "geant", "germany50"])
def test_optimal_comes_within_five_per_cent_on_sndlib(name, tmp_path):
    data = study("compare", tmp_path, f"sndlib:{name}", "--load", "80%", "--policy", "optimal")
    (row,) = data["rows"]
    assert 0 <= row["optimum"]["peak_gap_percent"] < 5
    assert 0 < row["moves"] < row["optimum"]["requests"] / 10
    (assumed,) = [note for note in data["notes"] if "No capacity is given" in note]
    assert assumed in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("split", "most"), [(None, 0.083), ("10%", 0.004)])
def test_what_optimal_leaves_down_on_abilene_no_routing_could_add(split, most):
    (case,) = load_cases("sndlib:abilene", ["optimal"], DemandOptions(["80%"], split))
    study = SurveyStudy("sndlib:abilene", ["optimal"], "80%", split)
    rows = Driver(Observer(), workers=1, write=False).run(study).rows
    asked = {
        flow.name: (flow.request.source, flow.request.destination, flow.request.bandwidth_bps)
        for flow in case.scenario.flows
    }
    losing = [row for row in rows if row.lost_bps]
    assert len(losing) == 9
    for row in losing:
        arcs = [arc for arc in case.scenario.topology.arcs if arc.link != row.link - 1]
        carried = [each for name, each in asked.items() if name not in row.unserved]
        smallest = min(map(asked.get, row.unserved), key=lambda each: each[2])
        assert least_peak(flow_problem(arcs, [*carried, smallest])) > 1
        found = row.optimum
        assert found.admissible_bps - found.carried_bps < most * found.offered_bps
    assert ("--split" in survey_finding(rows)) == (split is None)


def test_survey_lists_every_failure_the_worst_first(network, tmp_path):
    rows = study("survey", tmp_path, network, "--policy", "cspf")["rows"]
    found = [
        (
            row["between"] and "-".join(row["between"]),
            row["optimum"]["cut_off_bps"] / M,
            row["lost_bps"] / M,
            round(row["optimum"]["peak_percent"]),
            round(row["optimum"]["least_peak_percent"]),
            row["moves"],
        )
        for row in rows
    ]
    assert found == [
        (None, 0, 0, 50, 50, 0),
        ("A-C", 0, 3, 50, 200, 0),
        ("C-D", 0, 3, 50, 200, 0),
        ("D-X", 1, 0, 50, 38, 0),
        ("A-B", 0, 0, 67, 67, 1),
        ("B-D", 0, 0, 67, 67, 1),
    ]
    assert [len(row["unserved"]) for row in rows] == [0, 1, 1, 1, 0, 0]


def test_a_survey_of_a_scenario_takes_its_busiest_moment_and_tells_parallel_links_apart(tmp_path):
    path = tmp_path / "twin.yaml"
    path.write_text(
        textwrap.dedent("""
            topology:
              routers: [A, B]
              links: [{between: [A, B], capacity: 2Mbps}, {between: [A, B], capacity: 8Mbps}]
            lsps: [{name: trunk, from: A, to: B, bandwidth: 4Mbps}]
            flows:
              - {name: early, from: A, to: B, rate: 1Mbps, stop: 2s}
              - {name: busy, from: A, to: B, rate: 3Mbps, start: 2s, stop: 4s, lsp: trunk}
            events: [{at: 1s, fail: [A, B]}]
        """)
    )
    shown = invoke("survey", path, "--jobs", 1, "--out", tmp_path / "out").stdout
    lines = [" ".join(line.split()) for line in shown.splitlines() if "number" in line]
    assert lines == ["A-B number 2 0 3.00 1.00 0 150 - 0", "A-B number 1 0 0 0 37.5 37.5 0 0"]


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        (["compare", "ladder15"], "Or give it a traffic matrix: ladder15,demands=FILE"),
        (["compare", "failover", "--load", "80%"], "failover is a scenario"),
        (["survey", "sndlib:abilene", "--load", "80"], "--load: .* write 80%"),
        (["survey", "failover", "--split", "half"], "--split: 'half' is not a rate"),
        (["compare", "sndlib:abilene", "--policy", "optimum"], "--policy: .*optimal"),
    ],
)
def test_bad_input_is_named(words, complaint, tmp_path):
    with pytest.raises(InputError, match=complaint):
        invoke(*words, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_optimal_moves_lsps_in_a_live_lab(labs, network):
    with Lab.up(network, dataplane="sim", policy={"name": "optimal", "delay": "50ms"}) as lab:
        lab.add_lsp("video", "A", "D", "2Mbps")
        eventually(lambda: lab.lsp("video")["path"] == list("ACD"))
        (move,) = [event for event in lab.events() if event["what"] == "moved"]
        assert "from 100.0% to 33.3%" in move["why"]
