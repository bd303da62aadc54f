"""However a run ends, nothing is left of it, and it never touches anything else."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support import foreground

pytestmark = [pytest.mark.packets, pytest.mark.usefixtures("root"), pytest.mark.slow]

SCENARIO = """
topology:
  routers: [A, B, C]
  links: [{{between: [A, B], capacity: {capacity}}}, {{between: [B, C]}}]
duration: {duration}
policies: [spf]
flows: [{{name: x, from: A, to: C, rate: 3Mbps}}]
"""


@contextlib.contextmanager
def lab(folder, until, capacity="2Mbps", duration="60s"):
    folder.mkdir(exist_ok=True)
    (folder / "s.yaml").write_text(SCENARIO.format(capacity=capacity, duration=duration))
    line = [sys.executable, "-m", "mplslab", "run", "s.yaml", "--json"]
    with foreground(line, folder, subprocess.PIPE, {}) as process:
        assert any(until in said for said in process.stderr)
        yield process


def processes():
    """Each live process's parent, name and network namespace."""
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            name, _, rest = (entry / "stat").read_text().partition("(")[2].rpartition(")")
            found[int(entry.name)] = int(rest.split()[1]), name, str((entry / "ns/net").readlink())
    return found


def descendants(pid):
    everyone, family = processes(), [pid]
    for member in family:
        family += [child for child, facts in everyone.items() if facts[0] == member]
    return {member: everyone[member] for member in family[1:]}


def named(family, name):
    return next(pid for pid, facts in family.items() if facts[1] == name)


def machine_state():
    commands = ["ip -br link", "ip -4 route", "ip netns", "tc qdisc"]
    outputs = [subprocess.check_output(command.split()) for command in commands]
    settings = ["kernel/pty/max", "fs/file-max", "net/core/rmem_max", "net/ipv4/ip_forward"]
    files = [Path("/proc/sys", name).read_text() for name in settings]
    folders = ["/run/openvswitch", "/etc/openvswitch", "/var/lib/openvswitch", "/run/mplslab"]
    listings = [sorted(Path(folder).glob("*")) for folder in folders]
    return outputs, files, listings, Path("/proc/self/mounts").read_text()


def assert_gone(family):
    ours = str(Path("/proc/self/ns/net").readlink())
    namespaces = {facts[2] for facts in family.values()} - {ours}
    for _ in range(300):
        left = {p: f for p, f in processes().items() if p in family or f[2] in namespaces}
        if not left:
            break
        time.sleep(0.1)
    assert not left


@pytest.mark.parametrize("victim", ["command", "worker", "job"])
def test_kill_9(tmp_path, victim):
    before = machine_state()
    with lab(tmp_path, until="sending traffic") as process:
        family = descendants(process.pid)
        assert [facts[1] for facts in family.values()].count("ovs-vswitchd") == 3
        assert machine_state() == before
        worker, job = list(family)[:2]
        os.kill({"command": process.pid, "worker": worker, "job": job}[victim], signal.SIGKILL)
        status, said = process.wait(), process.stderr.read()
        assert_gone(family)
    assert machine_state() == before
    if victim != "command":
        assert status == 1
        assert said.splitlines()[-1].startswith("error: ")


def test_a_stalled_switch_makes_the_run_untrusted(tmp_path):
    with lab(tmp_path, until="traffic 25", capacity="10Mbps", duration="6s") as process:
        switch = named(descendants(process.pid), "ovs-vswitchd")
        os.kill(switch, signal.SIGSTOP)
        time.sleep(2)
        os.kill(switch, signal.SIGCONT)
        run = json.loads(process.stdout.read())["runs"][0]
    assert not run["trusted"]
    assert any("dropped outside the shaped queues" in warning for warning in run["warnings"])


def test_two_runs_at_once_with_the_same_addresses(tmp_path):
    with (
        lab(tmp_path / "a", "building", "2Mbps", "6s") as narrow,
        lab(tmp_path / "b", "building", "10Mbps", "6s") as wide,
    ):
        runs = [json.loads(process.stdout.read())["runs"][0] for process in (narrow, wide)]
    assert [run["totals"]["loss_percent"] for run in runs] == [pytest.approx(100 / 3, abs=3), 0]
