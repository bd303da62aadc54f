"""Two-way requests in files and in a live lab, and the reproduction of Kuribayashi's paper."""

import json
import math
import sqlite3
import statistics
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controllers.dataplanes.sim import SimDataplane
from controllers.errors import InputError
from controllers.lsp import Request
from controllers.tables import Fec
from experiments.papers import pairs
from experiments.papers.pairs.runs import (
    ANTI_PHASE,
    DELAYS,
    METHODS,
    SLOW_A,
    A,
    B,
    C,
    PairsPoint,
    PairsRunSize,
    decisions,
    pairs_of,
    play,
    saving,
)
from experiments.run.runner import simulate
from experiments.run.timeline import Recorder, Timeline
from experiments.scenario.arrivals import expanded
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.simulate import trials
from mplslab import Lab, Refused
from mplslab.cli import app
from mplslab.server.changes import Changes
from mplslab.server.store import Store
from tests.experiments.paper_support import reproduced
from tests.experiments.test_store import essence, loaded
from tests.mplslab.test_cli import example
from tests.support import M, flows_of, scenario, simulated, tables_of

LINE = "topology: {routers: [X, Y], links: [{between: [X, Y]}]}\n"
PAIR = "{name: p, from: X, to: Y, bandwidth: 1M, back: 1M}"
STREAM = "requests: {arrivals: 1/s, holding: 1s, "


def test_the_methods_differ_in_the_built_in_scenario():
    whole = load_scenario("pairs")
    runs = [simulate(whole, policy) for policy in whole.policies]
    assert [[flow.name for flow in run.flows if not flow.admitted] for run in runs] == [
        ["meeting", "meeting.back", "call", "call.back"],
        ["call", "call.back"],
        [],
    ]
    assert [(run.admission.requests, run.admission.rejected) for run in runs[:2]] == [
        (6, 2),
        (6, 1),
    ]


def test_flows_commands_and_streams_give_each_direction_an_address_and_a_port():
    run = simulated(
        f"{LINE}lsps: [{PAIR}]\nflows: [{{name: f, from: Y, to: X, rate: 1M, back: 500k}}]\n"
        "commands: [0 lsp add q X Y 1M back=2M, 1 request c X Y 1M back=2M lsp=q, 2 release c,"
        " 3 lsp del q]\n" + STREAM + "pattern: [[100k, 200k]], start: 4s}"
    )
    flows = flows_of(run)
    assert [flows[n].lsps for n in ("f", "f.back", "c.back")] == [["p.back"], ["p"], ["q.back"]]
    assert (flows["f.back"].rate_bps, flows["r-1"].partner) == (500_000, "r-1.back")
    assert len({f.address for f in run.flows}) == len({f.port for f in run.flows}) == len(flows)
    assert all(flow.loss_percent == 0 for flow in run.flows if not flow.silent)


def test_a_pattern_repeats_with_gaussian_sizes_and_a_share_of_short_delays():
    drawn = list(replace(DELAYS, short=70).scenario(4000).streams[0].draw(1))
    for first, means in enumerate([(4, 2), (2, 4)]):
        for key, mean in zip(("bandwidth_bps", "back_bps"), means, strict=True):
            sizes = [getattr(each.request, key) / M for each in drawn[first::2]]
            assert statistics.fmean(sizes) == pytest.approx(mean, rel=0.01)
            assert statistics.stdev(sizes) == pytest.approx(mean / 10, rel=0.06)
    assert {round(each.stop_s - each.start_s, 6) for each in drawn} == {6}
    short = statistics.fmean(each.request.max_delay_s == 0.1 for each in drawn)
    assert short == pytest.approx(0.7, abs=0.025)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("flows: [{name: f, from: X, to: Y, rate: 1M, back: 0}]", "more than 0 each way"),
        ("flows: [{name: f, from: X, to: Y, rate: 1M, back: 9bps}]", "a packet a second"),
        ("flows: [{name: f, from: X, to: Y, rate: 1M, max_delay: 1s}]", "give `back` too"),
        ("flows: [{name: f, from: X, to: Y, rate: 1M, back: 1M, minimum: 1k}]", "no `minimum`"),
        (f"lsps: [{PAIR}, {{name: p.back, from: X, to: Y, bandwidth: 1M}}]", "is repeated"),
        ("commands: [0 lsp add o X Y 1M, 0 request r X Y 1M back=1M lsp=o]", "o is one-way"),
        (STREAM + "pattern: [4M, 1M]}", "lists the sizes there and back"),
        (STREAM + "pattern: [[4M, 0]]}", "more than 0 each way"),
        (STREAM + "pattern: [[4M, 1M]], size: 1M}", "does not go with `pattern`"),
        (STREAM + "size: 1M, spread: 10%}", "`spread` is for two-way requests"),
        (STREAM + "pattern: [[4M, 1M]], max_delay: {5: 1}}", "needs a unit"),
        (STREAM + "pattern: [[4M, 1M]], max_delay: {1s: 30%, any: 30%}}", "add up to 100%"),
    ],
)
def test_bad_input_names_its_line_and_its_cause(text, message):
    with pytest.raises(InputError, match=f"test.yaml:2: .*{message}"):
        scenario(LINE + text)


def test_both_directions_count_towards_what_real_packets_can_carry():
    with pytest.raises(InputError, match="1,200 requests if each direction counts"):
        expanded(scenario(f"{LINE}duration: 600s\n{STREAM}pattern: [[1M, 1M]]}}"), real=True)


def test_the_examples_in_the_docs_work(tmp_path):
    (tmp_path / "roomiest.py").write_text(example("docs/researchers/lsp-pairs.md", "python"))
    whole = scenario(
        example("docs/researchers/lsp-pairs.md", "yaml"), [str(tmp_path / "roomiest.py")]
    )
    trial = trials.play(whole, whole.policies[0])
    assert not trial.warnings
    assert 0 < trial.admission.rejection_percent < 20


class Choices(Recorder):
    def begin(self, admission):
        self.requests, self.made = admission.requests, []

    def decided(self, request, admitted):
        self.made.append(self.requests[request.name].lsps[0] if admitted else None)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("sizes", [(20, 20), (12, 10, 10)])
def test_the_light_loop_decides_exactly_as_the_engine_does(method, sizes):
    whole = replace(replace(DELAYS, pairs=sizes, short=30).scenario(400), seed=5)
    choices = Choices()
    timeline = Timeline(whole, METHODS[method], SimDataplane(), choices)
    while (due := timeline.next_time) is not None:
        timeline.step(due)
    drawn = list(whole.streams[0].draw(5))
    assert decisions(pairs_of(whole), drawn, METHODS[method], 5) == choices.made
    assert len(set(choices.made)) == len(sizes) + 1, "every pair is taken, and some are refused"


def test_simulate_counts_the_loss_that_the_reproduction_does():
    admission = trials.play(ANTI_PHASE.scenario(400), METHODS[A]).admission
    outcome = play(400, (PairsPoint(ANTI_PHASE, (A,)), 1))
    assert (admission.requests, admission.rejection_percent) == (outcome.requests, outcome.loss[A])


# Percent lost in an independent simulation of 200,000 requests: A and B in anti-phase, then B and C
# with 70% of short permitted delays.
REFERENCE = {0.5: (13.1, 11.5, 39.4, 32.6), 0.7: (5.1, 3.4, 29.7, 20.7), 1: (1.6, 0.6, 18.9, 10.4)}


@pytest.mark.parametrize("interval_s", REFERENCE)
def test_the_losses_agree_with_an_independent_simulation(interval_s):
    blind = PairsPoint(replace(ANTI_PHASE, interval_s=interval_s), (A, B, SLOW_A))
    timed = PairsPoint(replace(DELAYS, interval_s=interval_s, short=70), (B, C))
    runs = {job: [play(4000, (job, seed)) for seed in range(1, 11)] for job in (blind, timed)}
    cells = [(blind, A), (blind, B), (timed, B), (timed, C)]
    expected = dict(zip(cells, REFERENCE[interval_s], strict=True))
    if interval_s == 0.7:
        expected[blind, SLOW_A] = 2.4
    for (job, method), theirs in expected.items():
        ours = [run.loss[method] for run in runs[job]]
        error = statistics.stdev(ours) * math.sqrt(4000 / 40_000 + 4000 / 200_000)
        assert abs(statistics.fmean(ours) - theirs) <= 3 * error + 0.05  # Theirs are rounded.


@pytest.mark.parametrize(("target", "saved"), [(12.5, 20), (8, -25), (10, 0), (0, None), (1, None)])
def test_the_search_finds_the_size_at_which_the_loss_is_equal(target, saved):
    assert saving(lambda factor: 10 / factor, target) == pytest.approx(saved, abs=0.2)


def test_every_claim_is_written_and_every_figure_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr(pairs, "QUICK", PairsRunSize(2, 100))
    _, claims, page = reproduced("pairs", tmp_path)
    assert {10, 15, 70, "lower"} <= {claim["published"] for claim in claims}
    assert all(f'<figure class="chart" id="pairs-{n}"><svg' in page for n in range(3, 8))
    assert "short,70,2," in (tmp_path / "pairs/data/runs.csv").read_text(encoding="utf-8")


def test_a_state_of_format_1_takes_a_pair(tmp_path):
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.executescript(Path(__file__).with_name("state-format-1.sql").read_text())
    with closing(Store(tmp_path / "state.db")) as store:
        changes = Changes()
        admission = store.settings().admission(changes)
        store.load(admission)
        request = Request("p", "C", "D", 1000, back_bps=2000, max_delay_s=0.5)
        admission.add_lsp(request, Fec("D", 90), Fec("C", 90))
        store.save(admission, changes)
        assert essence(loaded(store)) == essence(admission)
        assert "p.back" in admission.configured


def test_a_live_lab_books_sends_and_remembers_both_ways(labs):
    def command(line):
        result = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        return result.stdout

    (labs / "line.yaml").write_text("{routers: [X, Y], links: [{between: [X, Y], delay: 5ms}]}")
    (labs / "lsps.yaml").write_text(f"lsps: [{PAIR}]")
    with Lab.up(
        labs / "line.yaml", dataplane="sim", policy="pairs-b", lsps=labs / "lsps.yaml"
    ) as lab:
        assert "q.back: placed" in command("lsp add q --from X --to Y --bandwidth 2M --back 3M")
        command("request add call --from X --to Y --bandwidth 1M --back 2M --max-delay 5ms")
        with pytest.raises(Refused, match="pair p has a delay of 5 ms, and 4 ms is permitted"):
            lab.add_request("late", "X", "Y", "1M", back=1000, max_delay=0.004)
        back = lab.request("call.back")
        assert (back["lsps"], back["partner"], back["delay_s"]) == (["q.back"], "call", 0.005)
        sent = json.loads(command("traffic start call --duration 200ms --wait --json"))
        assert (sent["rate_bps"], sent["back"]["rate_bps"]) == (M, 2 * M)
        assert (sent["back"]["address"], sent["back"]["loss_percent"]) == (back["address"], 0)
        assert lab.start_traffic("call", back=0)["back"] is None
        lab.start_traffic("p")
        assert not lab.stop_traffic("p")["back"]["running"]
        before = [sorted(map(str, table)) for table in tables_of(lab)]
        lab.down()
        Lab.up()
        assert [sorted(map(str, table)) for table in tables_of(lab)] == before
        lab.delete_request("call")
        lab.delete_lsp("q.back")
        assert ([lsp["name"] for lsp in lab.lsps()], lab.requests()) == (["p", "p.back"], [])
