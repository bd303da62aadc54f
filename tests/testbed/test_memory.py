"""A lab that would not fit is refused before anything starts."""

import sys

import psutil
import pytest

from controllers.errors import SetupError
from experiments.progress import Observer
from experiments.run.runner import RunOptions
from experiments.scenario.scenario_file import load_scenario
from experiments.studies.driver import Driver
from experiments.studies.run import RunStudy
from testbed.launch.footprint import Footprint
from testbed.sandbox import memory
from testbed.sandbox.memory import FreeMemory
from tests.support import topology

MB = 1 << 20


def machine(folder, files):
    for name, text in (
        {"meminfo": "MemTotal: 9000000 kB\nMemAvailable: 4096000 kB\n"} | files
    ).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(str(text))
    return memory.free_memory(folder)


def test_the_tightest_limit_counts_and_caches_are_free(tmp_path):
    assert memory.free_memory(tmp_path) is None
    assert machine(tmp_path, {}) == FreeMemory(4000, "on this machine")
    second = {
        "self/cgroup": "0::/class/ann\n",
        "self/mountinfo": f"30 23 0:26 / {tmp_path}/v2 rw shared:4 - cgroup2 cgroup2 rw\n",
        "v2/class/ann/memory.max": "max\n",
        "v2/class/memory.max": 1000 * MB,
        "v2/class/memory.current": 900 * MB,
        "v2/class/memory.stat": f"anon 1\nactive_file {50 * MB}\ninactive_file {150 * MB}\n",
    }
    assert machine(tmp_path, second).megabytes == 300
    first = {
        "self/cgroup": "5:cpu:/\n4:memory:/docker/1f\n",
        "self/mountinfo": f"36 32 0:33 /docker/1f {tmp_path}/v1 rw - cgroup cgroup rw,memory\n",
        "v1/memory.limit_in_bytes": 512 * MB,
        "v1/memory.usage_in_bytes": 112 * MB,
        "v1/memory.stat": f"inactive_file 0\ntotal_inactive_file {10 * MB}\n",
    }
    assert machine(tmp_path, first) == FreeMemory(
        410, "under this container's or service's limit of 512 MB"
    )


@pytest.fixture
def small(monkeypatch):
    """A machine with 900 MB free, on which nothing may be started."""
    if sys.platform != "linux":
        pytest.skip("real packets need Linux")
    monkeypatch.setattr(memory, "free_memory", lambda: FreeMemory(900, "on this machine"))
    for name in ("require_programs", "require_snmp"):
        monkeypatch.setattr(f"testbed.sandbox.machine.{name}", lambda *_: None)
    for name in ("Sandbox", "Guest"):
        monkeypatch.setattr(f"testbed.launch.host.{name}", None)


@pytest.mark.parametrize(
    ("vm", "needed"), [(False, "needs about 987"), (True, "VM needs about 1,424")]
)
def test_a_run_is_refused(small, tmp_path, vm, needed):
    driver = Driver(Observer(), tmp_path / "out")
    study = RunStudy(load_scenario("isp40"), RunOptions(vm=vm))
    with pytest.raises(
        SetupError, match=f"40 routers and 40 flows .*{needed} MB .* 900 MB are free"
    ):
        driver.run(study)
    assert not (tmp_path / "out").exists()


def test_a_live_lab_is_refused(small, tmp_path):
    from mplslab.server.lab_daemon_main import _serve_emulated
    from testbed.backend import BackendConfig

    config = BackendConfig(load_scenario("isp40").topology, "openflow")
    with pytest.raises(SetupError, match="40 routers needs about 1,155 MB"):
        _serve_emulated(config, tmp_path / "lab.sock", print, print)


def test_links_are_named_when_they_are_the_cause(small):
    with pytest.raises(SetupError, match="2 routers with 3,000 links needs about 1,325 MB"):
        Footprint(topology(*["A B"] * 3000), "openflow").require(vm=False)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_more_than_this_very_machine_has_is_refused():
    whole = psutil.virtual_memory().total // MB
    assert 0 < memory.free_memory().megabytes <= whole
    with pytest.raises(SetupError, match="MB are free"):
        Footprint(topology("A B"), "openflow", flows=whole).require(vm=False)


def test_the_guest_is_given_no_more_than_is_free(small):
    footprint = Footprint(load_scenario("core10").topology, "kernel")
    assert (footprint.guest_megabytes(2300), footprint.guest_megabytes(600)) == (700, 600)
