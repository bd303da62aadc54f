"""What the driver gives every study: progress, finished work after Ctrl-C, cores and a cluster."""

import json
import os
import random
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import numpy
import pytest
from typer.testing import CliRunner

import mplslab
from controllers.errors import InputError, LabError
from experiments import progress
from experiments.papers import pairs, reproduce
from experiments.papers.common.packets import PacketRuns
from experiments.papers.common.paper import Paper
from experiments.papers.pairs.runs import PairsRunSize
from experiments.progress import JobCount, Observer, TimeEstimate
from experiments.studies.driver import Batch, Driver
from experiments.studies.optimum.study import SurveyStudy
from experiments.studies.parallel import Died
from mplslab.cli import app
from mplslab.cli.terminal.progress import showing, time_left
from tests.faults.support import await_line
from tests.mplslab.test_sweep import Cluster, write
from tests.support import foreground

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="it signals a process group"),
    pytest.mark.slow,
]

FILES = {
    "s.yaml": """
        topology:
          routers: [A, B, C]
          defaults: {capacity: 4Mbps}
          links: [{between: [A, B]}, {between: [B, C]}, {between: [A, C]}]
        duration: 4s
        policies: [{name: mine.py, label: a}, {name: mine.py, label: b}, {name: mine.py, label: c}]
        requests: {arrivals: 5/s, size: 500kbps, holding: 2s}
    """,
    "luck.py": """
        import random
        def refuses():
            return random.random() < 0.3
    """,
    # Each run leaves a line in the log. The run whose number is in the file `hangs` never ends.
    "mine.py": """
        import pathlib, time
        from controllers.policies.cspf import ConstrainedShortestPath
        from mplslab import Reject

        class Mine(ConstrainedShortestPath):
            time_limit_s, logged = None, False

            def place(self, network, request):
                import luck
                if not self.logged:
                    self.logged, log = True, pathlib.Path("FOLDER", "log")
                    with log.open("a") as file:
                        print(__file__, file=file)
                    if log.read_text().count("\\n") == int(log.with_name("hangs").read_text()):
                        time.sleep(300)
                return Reject("bad luck") if luck.refuses() else super().place(network, request)
    """,
    "hangs": "0",
}
THREE = " ".join(f"--policy '{{name: mine.py, label: {label}}}'" for label in "abc")
STUDIES = {
    "run": ("run s.yaml --dataplane sim", "result.json"),
    "simulate": ("simulate s.yaml --policy mine.py --seeds 3", "simulation.json"),
    "compare": (f"compare s.yaml {THREE}", "comparison.json"),
    "survey": ("survey s.yaml --policy mine.py", "survey.json"),
    "sweep": ("sweep s.yaml --policy mine.py --seeds 3", "sweep.json"),
    "reproduce": ("reproduce pairs --quick --no-packets", "claims.json"),
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    write(tmp_path, {name: text.replace("FOLDER", str(tmp_path)) for name, text in FILES.items()})
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    with ExitStack() as stack:
        cluster = Cluster(tmp_path_factory.mktemp("cluster"), stack)
        cluster.workers(1, threads=2)
        yield cluster.address


def read(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def without_times(data):
    """All that may differ between two commands: the date, and how long the placement took."""
    if isinstance(data, list):
        return data
    runs = [run | {"timing": None} for run in data.get("runs", ())]
    return data | {"created": None, "runs": runs}


def interrupted(words, after, how=signal.SIGINT):
    """Signal the command once its progress shows `after`. Returns its output and its errors."""
    line = [sys.executable, "-m", "mplslab", *shlex.split(words)]
    with foreground(line, Path(), subprocess.PIPE, {}) as process:
        await_line(process, after)
        os.killpg(process.pid, how)
        said, printed = process.stderr.read(), process.stdout.read()
        assert process.wait() == 128 + how, said
    assert "Traceback" not in said
    return printed, said


def assert_marked_partial(printed):
    assert "Partial results" in printed
    assert "interrupted by Ctrl-C" in printed
    assert "Results: out\n" in printed
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert '<span class="flag">partial results</span>' in page
    assert "interrupted by Ctrl-C" in page


@pytest.mark.parametrize("study", ["run", "simulate", "compare", "survey", "sweep"])
def test_ctrl_c_keeps_the_finished_work_and_marks_it_partial(study):
    words, file = STUDIES[study]
    Path("hangs").write_text("3")
    printed, _ = interrupted(f"{words} --jobs 1 --out out", after="2 of ")
    assert_marked_partial(printed)
    data = read(f"out/{file}")
    assert data["partial"] is True
    if study == "run":
        assert [run["policy"] for run in data["runs"] if not run["partial"]] == ["a", "b"]
    elif study == "simulate":
        assert [run["seed"] for run in data["runs"]] == [1, 2]
        assert "mine has only 2 of 3 seeds" in printed
        assert "means of 2 seeds" in printed
    elif study == "compare":
        assert [row["policy"] for row in data["rows"]] == ["a", "b"]
        assert data["unfinished"]["policies"] == ["c"]
    elif study == "survey":
        assert [row["link"] for row in data["rows"]] == [None, 1]
        assert "only 2 of 4 runs finished" in printed
    else:
        assert len(Path("out/runs.csv").read_text().splitlines()) == 1 + 2
        assert "only 2 of 3 points finished" in printed


def test_ctrl_c_keeps_the_finished_runs_of_a_paper():
    printed, _ = interrupted("reproduce pairs --quick --jobs 2 --out out", after="1 of ")
    assert_marked_partial(printed)
    kept = read("out/pairs/data/partial.json")
    assert kept["partial"] and 0 < kept["finished"] < kept["planned"]
    assert "in phase,3," in Path("out/pairs/data/runs.csv").read_text()
    assert read("out/claims.json") == []


def test_with_nothing_finished_it_says_so_and_leaves_no_folder():
    Path("hangs").write_text("1")
    words = f"{STUDIES['survey'][0]} --jobs 1 --out new/out"
    printed, said = interrupted(words, after="0 of ", how=signal.SIGTERM)
    assert (printed, said) == ("", "Stopped with no finished results, so nothing was saved.\n")
    assert not Path("new").exists()


def test_the_claims_of_finished_papers_are_kept_when_a_later_paper_fails(monkeypatch):
    class Broken(Paper):
        batch = Batch(mplslab.simulate, ["nowhere"])
        packets = PacketRuns("team", [])
        tables = chapter = None

    monkeypatch.setattr(pairs, "QUICK", PairsRunSize(1, 20))
    monkeypatch.setattr(
        reproduce, "PAPERS", {"pairs": pairs.PairsPaper, "team": lambda _: Broken()}
    )
    monkeypatch.setattr(reproduce, "draw", lambda *_: "")
    study = reproduce.ReproduceStudy(None, quick=True, packets=False)
    with pytest.raises(InputError, match="nowhere"):
        Driver(Observer(), Path("out"), workers=1).run(study)
    (chapter,) = study.result.chapters
    assert [claim["partial"] for claim in read("out/claims.json")] == [True] * len(chapter.claims)
    assert "This report lacks team" in Path("out/report.html").read_text(encoding="utf-8")
    assert Path("out/pairs/data/runs.csv").read_text().count("experiment,") == 1


def test_a_policy_file_gets_each_seeds_own_numbers_and_leaves_the_scripts_alone():
    def draws():
        return random.random(), numpy.random.random()

    flows = [{"name": f"f{n}", "from": "A", "to": "B", "rate": "9kbps"} for n in range(30)]
    topology = {"routers": ["A", "B"], "links": [{"between": ["A", "B"], "capacity": "1Mbps"}]}
    scenario = {"topology": topology, "duration": "1s", "flows": flows, "policies": ["mine.py"]}
    python_state, numpy_state = random.getstate(), numpy.random.get_state()
    expected = draws()
    random.setstate(python_state)
    numpy.random.set_state(numpy_state)
    runs = [mplslab.run(scenario, "sim", seed=seed).runs[0] for seed in (1, 2, 1)]
    first, second, again = ([flow.admitted for flow in run.flows] for run in runs)
    assert again == first != second
    mplslab.simulate(scenario, seeds=2, jobs=1)
    assert draws() == expected


def test_a_dead_worker_costs_only_its_own_job(monkeypatch):
    """The job that dies is the one with no link down, which the other rows are compared with."""

    def first_job_dies(work, jobs, workers):
        for index, job in enumerate(jobs):
            yield index, work(job) if index else Died("by signal 9")

    monkeypatch.setattr("experiments.studies.driver.as_finished", first_job_dies)
    with pytest.raises(LabError, match="process died"):
        Driver(Observer(), Path("out"), workers=2).run(SurveyStudy("s.yaml", ["cspf", "spf"]))
    survey = read("out/survey.json")
    assert (survey["partial"], survey["unfinished"]["policies"]) == (True, ["cspf"])
    assert len(survey["rows"]) == 3 + 4
    assert "Of 3 failures" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("study", ["run", "simulate", "compare", "survey", "reproduce"])
def test_results_are_the_same_here_over_cores_and_on_a_cluster(study, scheduler, monkeypatch):
    words, file = STUDIES[study]
    monkeypatch.setattr(pairs, "QUICK", PairsRunSize(1, 20))
    monkeypatch.setattr(Driver, "_draw", lambda *_: "")
    found = []
    for number, place in enumerate(["--jobs 1", "--jobs 2", f"--scheduler {scheduler}"]):
        Path("log").write_text("")
        done = CliRunner().invoke(app, shlex.split(f"{words} {place} --out {number}"))
        assert done.exit_code == 0, done.exception
        data = read(f"{number}/{file}")
        tables = {path.name: path.read_bytes() for path in Path(str(number)).rglob("*.csv")}
        found.append((without_times(data), tables))
    assert found[0] == found[1] == found[2]
    assert "The cluster has 2 threads." in done.stderr
    if study != "reproduce":
        assert data["partial"] is False
        used = set(Path("log").read_text().splitlines())
        assert used and not any(Path(file).exists() for file in used), "the workers had copies"


def test_a_script_sends_its_own_modules_and_files_to_a_cluster(scheduler, monkeypatch, tmp_path):
    own = """
        from controllers.policies.cspf import ConstrainedShortestPath

        class Own(ConstrainedShortestPath):
            def place(self, network, request):
                return super().place(network, request) if request.name != "FAILS" else 1 / 0
    """
    write(tmp_path, {"own_policies.py": own, "bad.py": own.replace('!= "FAILS"', "is None")})
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "own_policies", raising=False)
    policies = [__import__("own_policies").Own, "bad.py"]
    for function, options in ((mplslab.simulate, {"jobs": 1}), (mplslab.run, {"dataplane": "sim"})):
        found = []
        for address in (None, scheduler):
            with pytest.raises(LabError, match=f"{tmp_path}/bad.py:6: ZeroDivision") as raised:
                function("s.yaml", policies=policies, scheduler=address, **options)
            found.append(without_times(raised.value.result.data))
        assert found[0] == found[1]
        assert found[0]["runs"][0]["policy"] == "Own"


@pytest.mark.parametrize("option", [{"scheduler": "tcp://127.0.0.1:1"}, {"jobs": 2}])
def test_real_packets_refuse_a_cluster_and_several_jobs(option):
    with pytest.raises(InputError, match=f"--{next(iter(option))} is for --dataplane sim"):
        mplslab.run("s.yaml", "openflow", out="out", **option)
    assert not Path("out").exists()


def test_the_estimate_follows_the_pace_of_the_jobs_and_not_the_start_of_the_workers(monkeypatch):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)
    monkeypatch.setattr(progress, "time", clock)
    estimate = TimeEstimate()
    for _ in range(2):
        estimate.job_started()
    assert estimate.left_s(100) is None
    left = []
    for clock.now in (14, 14, 24, 24, 34, 34):  # Two workers start in 4 s, and a job takes 10 s.
        estimate.job_finished()
        estimate.job_started()
        left.append(estimate.left_s(100))
    assert (left[0], left[-1]) == (700, 500)
    assert TimeEstimate(expected_s=60).left_s(2) == 120


def test_a_log_gets_few_lines_with_the_count_and_the_time_left(capsys):
    with showing() as observer:
        for done in range(1001):
            observer.count(JobCount(done, 1000, "run", left_s=(1000 - done) * 6 if done else None))
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == ["0 of 1,000 runs", "1 of 1,000 runs, about 1 h 40 min left"]
    assert lines[-2:] == ["900 of 1,000 runs, about 10 min left", "1,000 of 1,000 runs"]
    assert len(lines) == 12
    assert time_left(42.4) == "about 42 s left"
