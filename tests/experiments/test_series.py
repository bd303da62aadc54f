"""Traffic that changes: the models, the engine from step to step, and the results."""

import csv
import json
from statistics import fmean, pstdev

import pytest

import mplslab
from controllers.errors import InputError
from controllers.loading.spec import BUILT_IN
from experiments.progress import Observer
from experiments.studies.driver import Driver
from experiments.studies.optimum import failures
from experiments.studies.optimum.study import SurveyStudy
from tests.experiments.test_optimum import invoke, study
from tests.support import M, scenario

LINKS = [("A", "B", 4, 1), ("B", "D", 4, 1), ("A", "C", 6, 2), ("C", "D", 6, 2)]
DIAMOND = {
    "routers": list("ABCD"),
    "links": [{"between": [a, b], "capacity": n * M, "metric": cost} for a, b, n, cost in LINKS],
}


def series(*mbps, **keys):
    """Demands from A to D, and if a step is a pair also from B to D."""
    steps = [each if isinstance(each, tuple) else (each, 0) for each in mbps]
    rates = [f"{round(a * M)} {round(b * M)}" for a, b in steps]
    demands = {"series": {"pairs": [["A", "D"], ["B", "D"]], "rates": rates}, "step": 5, **keys}
    return {"topology": DIAMOND, "demands": demands}


def column(result, key):
    return [step[key] for step in result.steps]


def test_an_lsp_stays_while_it_fits_then_moves_and_then_takes_what_there_is():
    result = mplslab.simulate(series(1, 3, 5, 9, 2), policies="cspf", jobs=1)
    assert column(result, "peak_percent") == pytest.approx([25, 75, 250 / 3, 100, 100 / 3])
    assert column(result, "least_peak_percent") == pytest.approx([10, 30, 50, 90, 20])
    assert column(result, "paths_changed") == [0, 0, 1, 0, 0]
    assert column(result, "carried_bps") == [n * M for n in (1, 3, 5, 6, 2)]
    (run,) = result.runs
    assert (run.admission.actions.setups, run.admission.actions.teardowns) == (1, 0)
    assert (run.optimum.at_s, run.admission.carried_bps) == (20, pytest.approx(4 * M))


def test_the_traffic_follows_the_steps_and_what_is_not_reserved_is_dropped():
    result = mplslab.run(series(1, 3, 5, 9, 2), "sim", policies="cspf")
    loads = column(result, "load_peak_percent")
    assert loads == pytest.approx(column(result, "peak_percent"), rel=0.01)
    assert result.runs[0].totals.loss_percent == pytest.approx(100 * 3 / 20, rel=0.02)
    assert [event["what"] for event in result.events].count("matrix") == 4


def test_a_demand_may_come_late_pause_and_be_refused_at_first():
    result = mplslab.run(series((7, 0), (1, 1), (1, 0), (1, 2)), "sim", policies="cspf")
    assert column(result, "admitted_bps") == [0, 2 * M, M, 3 * M]
    assert column(result, "requests") == [1, 2, 1, 2]
    late = next(flow for flow in result.flows if flow["name"] == "B-D")
    assert (late["start_s"], late["loss_percent"]) == (5, 0)


def test_optimal_divides_a_demand_and_makes_it_whole_again():
    result = mplslab.simulate(
        series((9, 0), (0.1, 3), (0, 3)), policies="optimal", jobs=1, tables=True
    )
    assert all(gap <= 1 for gap in column(result, "peak_gap_percent"))
    assert column(result, "carried_gap_percent") == [0, 0, 0] and not result.runs[0].warnings
    assert result.runs[0].admission.actions.teardowns > 0


@pytest.mark.parametrize(
    "policy",
    [
        *(name for name in BUILT_IN if name not in ("ospf", "ldp", "static", "fbo", "fno", "alp")),
        {"name": "cspf", "signalling": "rsvp"},
        {"name": "optimal", "signalling": "rsvp"},
        {"name": "optimal", "signalling": "sr"},
        {"name": "optimal", "protect": "true"},
    ],
    ids=str,
)
def test_under_every_policy_the_traffic_loads_the_links_as_reserved(policy):
    day = {"model": "gravity", "largest": 8, "load": "30%", "steps": 3, "step": 20}
    events = [{"at": 25, "fail": ["C1", "C2"]}]
    written = {"topology": "core10", "demands": day, "events": events, "interval": 1}
    (run,) = mplslab.run(written, "sim", policies=[policy]).runs
    assert [step.admitted_bps for step in run.steps] == [step.offered_bps for step in run.steps]
    for step in run.steps:
        last = max(x.series[round(step.at_s) - 1] / x.capacity_bps for x in run.links)
        assert 100 * last == pytest.approx(step.peak_percent, rel=0.02)


def test_a_day_has_its_cycle_its_noise_and_its_load():
    text = "topology: zoo:Abilene\ndemands: {model: uniform, load: 80%, step: 1h, noise: NOISE}"
    calm, noisy = (scenario(text.replace("NOISE", each)) for each in ("0%", "20%"))
    rates = [calm.flows[0].demand_at(step.start_s) for step in calm.steps]
    assert (len(rates), calm.duration_s, rates.index(max(rates))) == (24, 86_400, 12)
    assert rates[0] / rates[12] == pytest.approx(0.5, rel=1e-4)
    noon = [flow.demand_at(43_200) for flow in noisy.flows]
    assert len(noon) == 110 and pstdev(noon) / fmean(noon) == pytest.approx(0.2, abs=0.04)
    result = mplslab.simulate(dict(noisy.document), policies="ecmp", jobs=1)
    assert max(column(result, "least_peak_percent")) == pytest.approx(80, abs=0.01)


def test_a_gravity_matrix_is_a_product_and_each_seed_draws_its_own():
    flows = scenario("topology: zoo:Abilene\ndemands: {model: gravity}").flows
    rate = {(x.request.source, x.request.destination): x.rate_bps for x in flows}
    a, b, c, d = "Chicago", "Denver", "Atlanta", "Seattle"
    assert rate[a, c] * rate[b, d] == pytest.approx(rate[a, d] * rate[b, c], rel=1e-3)

    def offered(seeds=1, seed=1, **keys):
        written = {"topology": "core10", "demands": {"model": "gravity", **keys}}
        runs = mplslab.simulate(written, seed=seed, seeds=seeds, jobs=1).runs
        return [run.optimum.offered_bps for run in runs]

    assert offered(2) == [*offered(), *offered(seed=2)] and len(set(offered(2))) == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("{model: gravity, file: m.csv}", "give `file` or `model`, not both"),
        ("{model: gravty}", "did you mean 'gravity'"),
        ("{model: uniform, noise: 5%}", "`noise` makes a series of one matrix, with `step`"),
        ("{model: uniform, step: 1s}", "more steps than the limit of 10,000"),
        ("{model: uniform, step: 9000h, steps: 2}", "more than 366 days"),
        ("{load: 80%}", "the topology has no demands.*model: gravity"),
        (
            "{model: uniform, steps: 2}\nevents: [{at: 1s, flow: E1-E2, rate: 1Mbps}]",
            "from the series",
        ),
    ],
)
def test_a_faulty_model_is_explained(keys, message):
    with pytest.raises(InputError, match=rf"test.yaml:[23]: .*{message}"):
        scenario(f"topology: core10\ndemands: {keys}")


def test_a_network_too_large_for_a_full_matrix_is_refused_before_it_is_made():
    routers = ", ".join(map(str, range(501)))
    with pytest.raises(InputError, match="more demands than the limit of 250,000; keep some"):
        scenario(f"topology: {{routers: [{routers}], links: []}}\ndemands: {{model: gravity}}")


def test_compare_needs_no_file_and_opens_with_a_ranking(tmp_path):
    policies = [word for name in ("ip", "spf", "optimal") for word in ("--policy", name)]
    words = ["zoo:Abilene", "--load", "80%", "--steps", 4, *policies]
    data = study("compare", tmp_path, *words)
    assert [(row["policy"], row["rank"]) for row in data["rows"]] == [
        ("ip", 2),
        ("spf", 2),
        ("optimal", 1),
    ]
    assert "made by the gravity model, with seed 1" in data["notes"][-1]
    with (tmp_path / "steps.csv").open() as file:
        assert [row["step"] for row in csv.DictReader(file)] == list("1234") * 3
    page = (tmp_path / "report.html").read_text()
    assert page.index("optimal does best over 4 steps") < page.index("Rank") < page.index("<svg")
    shown = invoke("compare", *words, "--jobs", 1, "--out", tmp_path).stdout
    assert shown.split()[:6] == ["Abilene", "at", "80%:", "optimal", "does", "best"]
    assert "ip and spf are last" in " ".join(shown.split())


def test_the_reports_of_a_run_and_a_simulation_have_the_steps(tmp_path):
    for name, make in (("run", mplslab.run), ("simulate", mplslab.simulate)):
        make(series(1, 3) | {"dataplane": "sim"}, out=tmp_path / name)
        assert "Demands whose paths changed" in (tmp_path / name / "report.html").read_text()
        assert len((tmp_path / name / "steps.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    "policy", ["cspf", "optimal", "sr-te", "team", "{name: ars, signalling: sr}"]
)
def test_a_survey_on_copies_finds_what_it_would_by_placing_all_again(policy, monkeypatch):
    def rows():
        survey = SurveyStudy("zoo:Abilene", [policy], "70%")
        return Driver(Observer(), workers=1, write=False).run(survey).rows

    on_copies = rows()
    monkeypatch.setattr(failures.FailureTrials, "_copy", failures.FailureTrials._settle)
    assert on_copies == rows() and len(on_copies) > 10


def test_a_survey_of_a_series_takes_its_busiest_step(tmp_path):
    written = mplslab.simulate(series(1, 3, 2), jobs=1).data["scenario"]
    (tmp_path / "day.json").write_text(json.dumps(written))
    rows = study("survey", tmp_path / "out", tmp_path / "day.json")["rows"]
    assert {row["optimum"]["offered_bps"] for row in rows} == {3 * M}
