"""`sweep` as a user runs it: on this machine, on a Dask cluster on loopback, and on packets."""

import csv
import json
import os
import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from textwrap import dedent

import pytest

from controllers.errors import InputError, LabError, SetupError
from experiments.progress import Observer
from experiments.studies.driver import Driver
from experiments.studies.sweep.axes import read_axes
from experiments.studies.sweep.grid import plan
from experiments.studies.sweep.points import RunMode, run_point
from experiments.studies.sweep.study import SweepStudy
from tests.mplslab.test_cli import mplslab
from tests.mplslab.test_simulate import living
from tests.support import eventually, foreground

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc"),
    pytest.mark.slow,
]

FILES = {
    "net.yaml": "routers: [A, B]\nlinks: [{between: [A, B], capacity: 4Mbps}]",
    "day.txt": "0 request first A B 100kbps\n0.6 request last B A 100kbps",
    "calls.yaml": """
        topology: net.yaml
        duration: 5s
        policies: [moody.py]
        commands: day.txt
        requests: {arrivals: 5/s, size: 500kbps, holding: 2s}
    """,
    "mood.py": """
        import random
        def refuses(name):
            return next(iter({name, "a", "b", "c"})) == name or random.random() < 0.1
    """,
    # Each run leaves a line in the log. While there is a gate, those after the fourth wait.
    "moody.py": """
        import os, pathlib, time
        from controllers.policies.cspf import ConstrainedShortestPath
        from mplslab import Reject

        class Moody(ConstrainedShortestPath):
            time_limit_s = 300

            def place(self, network, request):
                import mood
                if request.name == "first":
                    log = pathlib.Path(os.environ["SWEEP_TEST"], "log")
                    with log.open("a") as file:
                        print(os.getppid(), os.getpid(), file=file)
                    while len(log.read_text().splitlines()) > 4 and log.with_name("gate").exists():
                        time.sleep(0.02)
                if mood.refuses(request.name):
                    return Reject("not today")
                return super().place(network, request)
    """,
}
SWEEP = "sweep", "calls.yaml", "--load", "1,2", "--out", "out"
RESULTS = "runs.csv", "summary.csv", "report.html", "points.jsonl", "sweep.json"


def write(folder, files):
    for name, text in files.items():
        (folder / name).write_text(dedent(text))


def results(folder):
    return {name: (folder / "out" / name).read_bytes() for name in RESULTS}


def lines(path):
    return path.read_text().splitlines() if path.exists() else []


def rows(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@contextmanager
def started(module, *arguments, cwd, **environment):
    line = [sys.executable, "-m", module, *map(str, arguments)]
    with foreground(line, cwd, subprocess.DEVNULL, environment) as process:
        yield process
    eventually(lambda: not living(process.pid))


@pytest.fixture(scope="module")
def te(tmp_path_factory):
    """Where the test's policies keep their log and their gate."""
    folder = tmp_path_factory.mktemp("desk")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SWEEP_TEST", str(folder))
        yield folder


@pytest.fixture(scope="module")
def reference(te, tmp_path_factory):
    """The files of one worker's uninterrupted sweep."""
    folder = tmp_path_factory.mktemp("reference")
    write(folder, FILES)
    done = mplslab(*SWEEP, "--seeds", 5, "--jobs", 1, cwd=folder, PYTHONHASHSEED="1")
    assert done.returncode == 0, done.stderr
    assert re.search(r"^5 of 10 points(, about .* left)?$", done.stderr, re.MULTILINE)
    assert "Simulated event by event, with no packets; means of 5 seeds" in done.stdout
    return folder


@pytest.fixture
def gated(te, reference, tmp_path):
    write(tmp_path, FILES)
    write(te, {"log": "", "gate": ""})
    return te / "log"


class Cluster:
    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", "where")
        where = folder / "where"
        eventually(lambda: lines(where)[-1:] == ["}"])
        self.address = json.loads(where.read_text())["address"]

    def workers(self, count, threads=1):
        """Return once they have joined, since a sweep waits only so long for the first."""
        import distributed

        options = "--no-nanny", "--nthreads", threads, "--local-directory", self._folder
        workers = [self._start("worker", self.address, *options) for _ in range(count)]
        with distributed.Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=60)
        return workers

    def _start(self, kind, *options):
        local = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        settings = {"PYTHONHASHSEED": "random", "DASK_LOGGING__DISTRIBUTED": "critical"}
        module = f"distributed.cli.dask_{kind}"
        return self._stack.enter_context(
            started(module, *options, *local, cwd=self._folder, **settings)
        )


@pytest.fixture
def cluster(te, tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


def test_the_means_and_the_page_follow_from_the_runs(reference):
    runs = rows(reference / "out/runs.csv")
    assert [(x["load"], x["seed"]) for x in runs] == [(a, b) for a in "12" for b in "12345"]
    rejected = [float(run["rejection_percent"]) for run in runs[5:]]
    summary = rows(reference / "out/summary.csv")
    (mean,) = [x for x in summary if (x["load"], x["figure"]) == ("2", "rejection_percent")]
    assert float(mean["mean"]) == pytest.approx(sum(rejected) / 5)
    assert float(mean["low"]) < float(mean["mean"]) < float(mean["high"])
    page = (reference / "out/report.html").read_text(encoding="utf-8")
    assert "<b>Simulated.</b>" in page
    assert "Simulated event by event" in page.partition("<svg")[2].partition("</svg>")[0]
    assert "src=" not in page
    assert sorted(x.name for x in reference.glob("out/moody/policy/*")) == ["mood.py", "moody.py"]


def test_it_goes_on_after_any_interruption_and_redoes_nothing(gated, reference, tmp_path):
    records = tmp_path / "out/points.jsonl"
    arguments = "mplslab", *SWEEP, "--jobs", 2, "--seeds"
    with started(*arguments, 4, cwd=tmp_path) as first:
        eventually(lambda: len(lines(records)) >= 3 and len(lines(gated)) >= 5)
        os.killpg(first.pid, signal.SIGINT)
        said = first.communicate(timeout=60)[1]
        assert "--out out goes on" in said
        assert "Traceback" not in said
    before = len(lines(records))
    gated.write_text("\n" * 2)
    with started(*arguments, 4, cwd=tmp_path):
        eventually(lambda: len(lines(records)) > before)
    records.write_bytes(records.read_bytes()[:-20])
    whole = len(lines(records)) - 1
    gated.with_name("gate").unlink()
    gated.unlink()
    done = mplslab(*arguments[1:], 5, cwd=tmp_path, PYTHONHASHSEED="2")
    assert "Left out 1 record" in done.stderr
    assert len(lines(gated)) == 10 - whole
    assert results(tmp_path) == results(reference)

    listed = mplslab(*SWEEP, "--seeds", 6, "--dry-run", cwd=tmp_path).stdout
    assert "to run  moody, load=2, seed 6\n" in listed
    assert listed.endswith("10 done, 2 to run.\n")
    write(tmp_path, {"day.txt": FILES["day.txt"].replace("0.6", "0.7")})
    refused = mplslab(*SWEEP, cwd=tmp_path)
    assert (refused.returncode, "the scenario has changed" in refused.stderr) == (2, True)
    assert results(tmp_path) == results(reference)


def test_a_point_fails_alone_and_runs_again_only_if_asked(tmp_path):
    frail = """
        import os
        from controllers.policies.cspf import ConstrainedShortestPath

        class Frail(ConstrainedShortestPath):
            def __init__(self, fate="lives"):
                self.fate = fate

            def place(self, network, request):
                if self.fate == "dies":
                    os.kill(os.getpid(), 9)
                assert self.fate == "lives", object()
                return super().place(network, request)
    """
    write(tmp_path, {"frail.py": frail})
    axes = read_axes([], ["policy.fate=dies,raises,lives"])
    grid = plan("concentrator", [str(tmp_path / "frail.py")], axes, None, 1, RunMode(), Observer())
    sweep = SweepStudy(grid)
    outcome, folder = Driver(Observer(), tmp_path / "out", 1).run(sweep), tmp_path / "out"
    died, raised, lived = rows(folder / "runs.csv")
    assert (died["error"], died["sent"]) == ("its process ended by signal 9", "")
    assert " frail.py:12: AssertionError: <object object>" in raised["error"]
    assert (lived["error"], lived["admitted"], len(outcome.failed)) == ("", "3", 2)
    assert (folder / "report.html").read_text(encoding="utf-8").count("<b>Failed.</b>") == 2
    assert not sweep.missing(sweep.checkpoint(folder))
    assert len(SweepStudy(grid, retry=True).missing(sweep.checkpoint(folder))) == 2


def test_a_cluster_that_loses_a_worker_gives_the_same_files(gated, cluster, reference, tmp_path):
    workers = cluster.workers(2)
    arguments = *SWEEP, "--seeds", 5, "--scheduler", cluster.address
    with started("mplslab", *arguments, cwd=tmp_path) as sweep:
        eventually(lambda: len(lines(gated)) >= 5)
        for name in FILES:
            (tmp_path / name).unlink()
        victim = int(lines(gated)[4].split()[0])
        assert victim in [worker.pid for worker in workers]
        os.kill(victim, signal.SIGKILL)
        eventually(lambda: not living(victim))
        gated.with_name("gate").unlink()
        said = sweep.communicate(timeout=120)[1]
        assert sweep.returncode == 0, said
    assert len(lines(gated)) > 10
    assert results(tmp_path) == results(reference)


def test_a_cluster_that_cannot_do_the_work_says_why(cluster, monkeypatch):
    import distributed

    from experiments.studies import cluster as module

    def start(address, jobs=(-1,)):
        return module.as_finished(abs, jobs, 1, address, print)

    with pytest.raises(InputError, match="an address is like"):
        next(start(cluster.address.replace("tcp", "ftp")))
    with monkeypatch.context() as patch, socket.socket() as deaf:
        patch.setattr(module, "ANSWER_S", 0.2)
        deaf.bind(("127.0.0.1", 0))
        for make in (lambda: None, deaf.listen):
            make()
            with pytest.raises(SetupError, match="no Dask scheduler answered at"):
                next(start("{}:{}".format(*deaf.getsockname())))
    with monkeypatch.context() as patch:
        patch.setattr(module, "FIRST_WORKER_S", 0.2)
        with pytest.raises(LabError, match="has had no workers"):
            next(start(cluster.address))
    cluster.workers(1)
    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.run(exec, "import sys; sys.modules['experiments'] = None")
        with pytest.raises(SetupError, match=r"worker tcp://127\S+ has no mplslab"):
            next(start(cluster.address))
        client.run(exec, "import sys; del sys.modules['experiments']")
    with monkeypatch.context() as patch:
        patch.setattr(module, "build", lambda: "another")
        with pytest.raises(SetupError, match=r"worker tcp://127\S+ has mplslab"):
            next(start(cluster.address))
    running = start(cluster.address, range(-5, 0))
    assert next(running) == (0, 5)
    cluster.scheduler.kill()
    cluster.scheduler.wait()
    with pytest.raises(LabError, match="lost the scheduler"):
        list(running)


@pytest.mark.packets
@pytest.mark.shared_core
def test_real_packets_take_turns_between_threads_and_sweeps(root, cluster, tmp_path):
    from experiments.studies.cluster import as_finished

    turns = f"""
        from controllers.policies.cspf import ConstrainedShortestPath

        class Turns(ConstrainedShortestPath):
            def place(self, network, request):
                with open({str(tmp_path / "log")!r}, "a") as file:
                    print(request.name, file=file)
                return super().place(network, request)
    """
    scenario = "{topology: net.yaml, duration: 1s, policies: [turns.py], commands: day.txt}"
    write(tmp_path, FILES | {"turns.py": turns, "short.yaml": scenario})
    cluster.workers(1, threads=2)
    grid = plan(str(tmp_path / "short.yaml"), [], [], None, 2, RunMode("openflow"), Observer())
    remote = as_finished(run_point, grid.points(), None, cluster.address, print)
    with ThreadPoolExecutor() as pool:
        there = pool.submit(list, remote)
        Driver(Observer(), tmp_path / "here").run(SweepStudy(replace(grid, seeds=range(1))))
    assert lines(tmp_path / "log") == ["first", "last"] * 3
    assert [record.traffic["received"] > 0 for _, record in there.result()] == [True, True]
    runs = rows(tmp_path / "here/runs.csv")
    assert [(x["simulated"], int(x["received"]) > 0) for x in runs] == [("false", True)]
