"""The grid of a sweep: values, paths and checks, and what is kept of it."""

import csv
import io
import re
import shlex
import shutil
from dataclasses import replace

import pytest

from controllers.errors import InputError
from controllers.te.optimum.problem import FlowProblem
from experiments.confidence import mean_of
from experiments.disk import FolderLock
from experiments.progress import Observer
from experiments.report.figures import Panel, Plot
from experiments.report.plots import draw
from experiments.run import optimum_gap
from experiments.run.runner import simulate
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.driver import Driver
from experiments.studies.simulate.trials import play
from experiments.studies.sweep.axes import read_axes
from experiments.studies.sweep.checkpoint import Checkpoint
from experiments.studies.sweep.grid import plan
from experiments.studies.sweep.page import SweepFigures, stamp
from experiments.studies.sweep.points import DISTANCES, GAPS, PointRecord, RunMode, run_point
from experiments.studies.sweep.results import SweepResult, render_tables
from experiments.studies.sweep.study import SweepStudy
from tests.mplslab.test_cli import ROOT

M = 1_000_000
BASE = "from controllers.policies.cspf import ConstrainedShortestPath as Base"
TOPOLOGY = """
defaults: {capacity: 2Mbps}
routers: [A, B, St. Ives]
links: [{between: [A, B]}, {between: [B, St. Ives], capacity: 3Mbps}]
"""
FLOWS = """
topology: net.yaml
duration: 2s
policies: [spf, ars]
flows:
  - {name: video, from: A, to: B, rate: 1 Mbit/s, minimum: 500kbps}
  - {name: bulk, from: B, to: A, rate: 1Mbps, reserve: 0}
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "net.yaml").write_text(TOPOLOGY)
    (tmp_path / "flows.yaml").write_text(FLOWS)


def grid_of(*varied, source="flows.yaml", policies=(), seeds=1, dataplane=None):
    return plan(
        source, policies, read_axes([], varied), None, seeds, RunMode(dataplane), Observer()
    )


def last(tmp_path, *varied, **options):
    return grid_of(*varied, **options).settings[-1].packed.unpack(tmp_path, 1)


def outcome_of(grid):
    return SweepResult(grid, {(each.key, each.seed): run_point(each) for each in grid.points()})


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("1..3,10", "1 2 3 10"),
        ("0.1..0.3:0.1", "0.1 0.2 0.3"),
        ("-1..1", "-1 0 1"),
        ("10%..35%:10%", "10% 20% 30%"),
        ("500kbps..1.5Mbps:0.5Mbps", "500kbps 1000kbps 1500kbps"),
        ("0..2ms:1ms", "0ms 1ms 2ms"),
        ("1/s..8/s:x2", "1/s 2/s 4/s 8/s"),
        ("../a.yaml, null", "../a.yaml default"),
        ("[1,2],{a: 1}", "'[1, 2]' '{a: 1}'"),
    ],
)
def test_lists_and_ranges(text, labels):
    assert read_axes([], [f"x={text}"])[0].labels == shlex.split(labels)


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        ("duration", "--vary duration: expected PATH=VALUES"),
        ("duration=", "duration: it needs at least one value"),
        ("duration=[1s", "duration: '[1s' is not a list"),
        ("duration=1s,1000ms", "duration: the value 1000ms is repeated"),
        ("duration=5s..1s", "must rise"),
        ("duration=1s..5s:0s", "must rise"),
        ("duration=1s..5s:x1", "must rise"),
        ("duration=1s..5Mbps", "like units"),
        ("duration=1s..5s:1", "in the range's units"),
        ("scale=1.5..3", "needs a step"),
        ("scale=1..1e99", "scale: a parameter takes at most 1,000 values"),
        ("scale=1..1000 load=1..1000", "this makes 2,000,000 points (policies: 2, scale: 1,000"),
        ("scale=1 scale=2", "scale is varied twice"),
        ("seed=1,2", "seed: vary this with --seed"),
        ("policy.name=spf", "policy.name: vary this with --policy"),
        ("policies.arz.x=1", "policies.arz.x: unknown policy 'arz'; did you mean 'ars'?"),
        ("scale=1,2 duraton=1s", "duraton=1s: unknown key 'duraton'; did you mean 'duration'?"),
        ("scale=1,2 duration=1s,5", "duration=5: `duration`: '5' needs a unit"),
        ("duration=2s,1s flows.1.start=1.5s", "duration=1s, flows.1.start=1.5s: flow video: "),
        ("duration.x=1", "`duration` is the single value '2s'"),
        ("flows.vido.rate=1M", "did you mean 'video'?"),
        ("flows.3.rate=1M", "unknown item '3'"),
        ("requests.size=1M", "the scenario has no `requests`"),
        ("topology.routers.Z.edge=no", "unknown router 'Z'"),
        ("policy.max_extra_hops=1", "policies.LABEL.OPTION varies one policy alone"),
        ("policies.ars.max_extra_hops=1,x", "policies.ars.max_extra_hops=x: policy ars: "),
        ("topology.defaults.queue=5,6 topology.links.*.queue=7", "give the same scenario"),
        ("topology=sndlib:abilene flows=null topology.defaults.capacity=1G", "links.*.capacity"),
        ("load=0", "load=0: a load is a factor above 0"),
        ("load=50%", "load=50%: a load with a unit is that of one stream"),
    ],
)
def test_a_bad_parameter_is_named(varied, message):
    with pytest.raises(InputError) as caught:
        grid_of(*varied.split())
    assert message in str(caught.value)
    assert "scale=" not in str(caught.value)


def test_what_a_dataplane_cannot_carry_is_refused_before_any_run():
    with pytest.raises(InputError, match=r"^load=100: stream has about 4,800 requests"):
        grid_of("load=1,100", source="stream", dataplane="openflow")


def test_paths_reach_the_scenario_its_topology_and_its_policies(tmp_path):
    found = last(
        tmp_path,
        "load=1.5",
        "flows.bulk.priority=1",
        "flows.*.priority=3",
        "flows.1.rate=600kbps",
        "topology.defaults.capacity=7Mbps",
        'topology.links."St. Ives-B".metric=9',
        'topology.routers."St. Ives".edge=false',
        "policies.ars.max_extra_hops=2",
        "policy.costs.ip=4",
    )
    video, bulk = found.flows
    assert (video.rate_bps, video.request.minimum_bps) == (900_000, 750_000)
    assert (bulk.rate_bps, bulk.request.bandwidth_bps) == (1.5 * M, 0)
    assert (video.request.priority, bulk.request.priority) == (3, 1)
    assert [(x.capacity_bps, x.metric) for x in found.topology.links] == [(7 * M, 1), (3 * M, 9)]
    assert list(found.topology.edge_routers) == ["A", "B"]
    assert found.policies[0].options == {"max_extra_hops": 2}
    assert found.policies[0].controls.costs.ip == 4
    assert last(tmp_path, "flows.bulk.reserve=null").flows[1].request.bandwidth_bps == M


def test_a_streams_load_is_a_factor_or_its_own(tmp_path):
    def stream(*varied):
        return last(tmp_path, *varied, source="stream").streams[0]

    assert stream("load=2").expected == 2 * 8 * 6
    assert stream("load=16Mbps").expected == 16 / 2 / 4 * 6
    changed = stream("requests.r.holding.distribution=fixed")
    assert (changed.holding_s, changed.distribution) == (4, "fixed")


def test_a_networks_demands_follow_the_load(tmp_path):
    (tmp_path / "m.yaml").write_text(TOPOLOGY + "demands: [{from: A, to: B, rate: 1Mbps}]")
    (tmp_path / "d.yaml").write_text("{topology: net.yaml, demands: m.yaml}")
    for source in ("d.yaml", "net.yaml,demands=m.yaml"):
        for more in ((), ("topology.links.1.metric=2",)):
            (flow,) = last(tmp_path, "load=1.5", *more, source=source).flows
            assert flow.rate_bps == 1.5 * M


def test_a_point_is_the_run_that_simulate_and_run_make():
    flows, requests = grid_of("load=3"), grid_of(source="stream", seeds=2)
    assert (flows.mode.dataplane, requests.mode.dataplane) == ("sim", "discrete")
    loaded = replace(load_scenario("stream"), seed=2)
    expected = replace(play(loaded, loaded.policies[1]).admission, series=[])
    assert run_point(list(requests.points())[-1]).admission == expected
    loaded = load_scenario("concentrator")
    traffic = run_point(next(grid_of(source="concentrator").points())).traffic
    assert traffic.items() >= vars(simulate(loaded, loaded.policies[0]).totals).items()


def test_a_policy_that_a_parameter_does_not_touch_runs_once():
    grid = grid_of("policies.ars.max_extra_hops=0..2")
    assert (grid.size, len(list(grid.points()))) == (6, 4)


def test_the_schemes_of_a_policy_travel_with_all_that_they_import(tmp_path):
    (tmp_path / "kit").mkdir()
    (tmp_path / "kit/__init__.py").write_text("from .base import Base")
    (tmp_path / "kit/base.py").write_text(BASE)
    (tmp_path / "mine.py").write_text("import kit\nclass Mine(kit.Base): pass")
    (tmp_path / "unrelated.py").touch()
    (point,) = grid_of(policies=["{name: specra, routing: [mine.py, widest]}"]).points()
    assert list(point.packed.files) == ["1/kit/__init__.py", "1/kit/base.py", "1/mine.py"]
    for name in point.packed.files:
        (tmp_path / name[2:]).unlink()
    assert run_point(point).traffic["admitted"] == 2


def test_the_tables_are_tidy_and_safe_in_a_spreadsheet():
    grid = grid_of("name==1+1,b", "topology.defaults.capacity=500kbps,2M", policies=["spf"])
    tables = render_tables(outcome_of(grid))
    runs = list(csv.DictReader(io.StringIO(tables["runs.csv"])))
    assert [list(row.values())[:7] for row in runs[:2]] == [
        ["spf", "'=1+1", "500kbps", "500000", "1", "sim", "true"],
        ["spf", "'=1+1", "2M", "2000000", "1", "sim", "true"],
    ]
    assert [float(row["loss_percent"]) > 10 for row in runs] == [True, False, True, False]


def test_plots_put_a_number_along_x_and_the_other_parameters_in_panels():
    outcome = outcome_of(grid_of("php=true,false", "load=4,0.125,0.5", "scale=1,2"))
    (plot,) = SweepFigures(outcome).plots([outcome.metrics["throughput_bps"]])
    assert [panel.title for panel in plot.panels[:2]] == [
        "php = true\nscale = 1",
        "php = false\nscale = 1",
    ]
    first, halved = plot.panels[0], plot.panels[2]
    assert (first.xs, first.log_x, list(first.series)) == ([0.125, 0.5, 4], True, ["spf", "ars"])
    assert [x.mean for x in first.series["spf"]] == pytest.approx([0.25, 1, 4], rel=0.12)
    assert halved.series["spf"][1].mean == pytest.approx(0.5, rel=0.12)
    assert stamp(outcome) == "Simulated with a fluid model; traffic divided by scale; one seed."


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("flows.yaml", "2s", "3s", "the scenario has changed"),
        ("flows.yaml", "spf,", "{name: spf, police: true},", "the policy spf has changed"),
        ("net.yaml", "3Mbps", "4Mbps", "the topology has changed"),
        ("other.yaml", "3Mbps", "4Mbps", "a file of spf, topology=other.yaml has changed"),
        ("base.py", " as ", "  as ", "the file base.py of the policy mine has changed"),
        ("sweep.json", "{", "", "sweep.json is missing, damaged"),
    ],
)
def test_results_of_other_inputs_are_not_mixed_in(tmp_path, file, old, new, message):
    (tmp_path / "other.yaml").write_text(TOPOLOGY)
    (tmp_path / "base.py").write_text(BASE)
    (tmp_path / "mine.py").write_text("import base\nclass Mine(base.Base): pass")

    def checkpoint():
        grid = grid_of("topology=net.yaml,other.yaml", policies=["spf", "mine.py"])
        return Checkpoint(tmp_path, grid.inputs)

    first = checkpoint()
    first.add(PointRecord("key", 1))
    first.save()
    assert checkpoint().records == first.records
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        checkpoint()


def test_each_point_has_its_distance_from_the_optimum():
    for dataplane in ("sim", "discrete"):
        grid = grid_of(
            "load=1", source="optimal", policies=["spf", "traditional"], dataplane=dataplane
        )
        runs = csv.DictReader(io.StringIO(render_tables(outcome_of(grid))["runs.csv"]))
        assert [[row[key] for key in DISTANCES] for row in runs] == [
            ["1500000", "1000000", "1500000", "33.3333", "150.0", "48.3871", "210.0"],
            ["1500000", "900000", "1500000", "40.0", "90.0", "48.3871", ""],
        ]


def test_a_distance_that_one_seed_lacks_has_no_mean_and_no_plot():
    grid = grid_of(policies=["cspf"], seeds=2)
    first, second = map(run_point, grid.points())

    def plotted(other):
        outcome = SweepResult(grid, {(each.key, each.seed): each for each in (first, other)})
        return [each.key for each in outcome.shown_metrics if each.key in DISTANCES]

    refusing = replace(second, optimum=second.optimum | {"peak_gap_percent": None})
    assert plotted(refusing) == ["carried_gap_percent"]
    assert plotted(second) == plotted(PointRecord(second.key, 2, error="it died")) == list(GAPS)
    assert plotted(replace(second, optimum={})) == []


def test_a_points_bounds_have_a_limit_of_size_and_none_of_time(monkeypatch):
    limits = []
    monkeypatch.setattr(optimum_gap, "least_peak", lambda _, seconds: limits.append(seconds) or 0.5)
    point = next(grid_of(dataplane="discrete").points())
    assert (run_point(point).optimum["least_peak_percent"], limits) == (50, [None])
    monkeypatch.setattr(FlowProblem, "size", 1_000_001)
    record = run_point(point)
    assert (record.optimum["busiest_carried_bps"], record.optimum["admissible_bps"]) == (M, None)
    assert "are 1,000,001, and" in record.warnings[-1]


def test_a_stored_sweep_is_read_whole_and_goes_on_only_with_its_own_code(tmp_path, monkeypatch):
    folder = shutil.copytree(ROOT / "tests/experiments/sweep-format-1", tmp_path / "out")
    sweep = SweepStudy(grid_of("load=1,2", policies=["spf"]))
    with pytest.raises(InputError, match="mplslab has changed"):
        sweep.checkpoint(folder)
    monkeypatch.setattr("experiments.studies.sweep.study.build", lambda: "stored")
    checkpoint = sweep.checkpoint(folder)
    (kept,) = checkpoint.records.values()
    assert (kept.traffic["admitted"], kept.optimum["least_peak_percent"]) == (2, 50)
    assert (checkpoint.damaged, len(sweep.missing(checkpoint))) == (0, 1)


def test_a_plot_keeps_its_numbers_short_and_apart():
    series = {"a": [mean_of([x]) for x in (2e6, 4e6, None)]}
    panels = [Panel("", unit, "", [0.125, 0.15, 7], series) for unit in ("Rate (Mb/s)", "Cost")]
    words = re.findall(r">([^<]+)</text>", draw(Plot("key", "title", panels), "stamp"))
    assert {"Rate (Tb/s)", "Cost, millions", "0.125", "4", "7"} <= set(words)
    assert "0.15" not in words


def test_one_sweep_at_a_time_writes_to_a_folder(tmp_path):
    rival = FolderLock(tmp_path)
    with pytest.raises(InputError, match="another command is writing"):
        Driver(Observer(), tmp_path).run(SweepStudy(grid_of()))
    del rival
    assert not (tmp_path / "sweep.json").exists()


def test_the_paths_in_the_docs_are_valid():
    text = (ROOT / "docs/researchers/studies.md").read_text(encoding="utf-8")
    examples = re.findall(r"^\| `(\S+=.*?)` \| `([\w-]+)` \|", text, re.MULTILINE)
    assert len(examples) > 8
    for varied, source in examples:
        assert grid_of(varied, source=source).size >= 2
