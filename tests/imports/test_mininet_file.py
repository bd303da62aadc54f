"""`topo convert X OUT.py`: stock `mn` runs the file, and the lab reads it back."""

import os
import re
import subprocess
import sys

import pytest

from experiments.scenario.networks import load_topology
from experiments.scenario.topology_file import topology_json
from mplslab.cli.terminal.files import convert

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Mininet is for Linux")

ODD = r"""
name: 3 odd, "names"
description: "Zürich's \"net\"\\"
routers:
  "Zürich, HB": {position: [8.5, -47.25]}
  s1: {}
  exit: {edge: false}
  A: {}
  hA: {}
  Amsterdam1: {}
  "a'); b": {edge: false}
links:
  - {between: [hA, A], capacity: 10Gbps, delay: 12.5us, colors: [red], srlg: [duct], te_metric: 4}
  - {between: ["Zürich, HB", s1], capacity: 1234567bps, metric: 7, reservable: 80%, queue: 9}
  - {between: [exit, s1], delay: 3ms, back: {capacity: 1Mbps, metric: 9, colors: [blue]}}
  - {between: [s1, exit], te_metric: 3, back: {te_metric: null}}
  - {between: [Amsterdam1, "a'); b"]}
demands:
  - {from: A, to: hA, rate: 1Mbps}
"""


def converted(source, folder):
    convert(source, folder / "out.py", None, force=False)
    return folder / "out.py"


@pytest.fixture
def odd(tmp_path):
    (tmp_path / "odd.yaml").write_text(ODD, encoding="utf-8")
    return str(tmp_path / "odd.yaml")


@pytest.mark.parametrize("source", ["core10", "zoo:Abilene", "odd"])
def test_it_is_read_back_as_the_same_network(source, odd, tmp_path):
    source = odd if source == "odd" else source
    before, after = load_topology(source), load_topology(str(converted(source, tmp_path)))
    assert topology_json(after.but(notes=())) == topology_json(before.but(demands=(), notes=()))


def test_what_mininet_does_not_get_is_noted(odd, tmp_path, capsys):
    converted(odd, tmp_path)
    printed = capsys.readouterr()
    assert printed.out.endswith("out.py --topo 3_odd_names\n")
    for words in (
        "s1 is s2",
        "leaves 1 link unlimited",
        "metrics, TE metrics",
        "Left out 1 demand",
    ):
        assert words in printed.err


def _run_mn(send, runs):
    """In a sandbox. `mn` would change the machine's sysctls, and on an error empty its /tmp."""
    from testbed.sandbox import commands, linux
    from testbed.sandbox.worker import SCRATCH

    os.chdir(SCRATCH)
    commands.run(["mount", "--bind", "-o", "ro", "/proc/sys", "/proc/sys"])
    linux.mount("tmpfs", "/tmp")
    os.environ.pop("PYTHONPATH", None)
    for name in ("HOME", "OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
        os.environ[name] = str(SCRATCH)
    commands.run(["ovsdb-tool", "create", "conf.db"])
    for daemon in (
        ["ovsdb-server", "conf.db", f"--remote=punix:{SCRATCH}/db.sock"],
        ["ovs-vswitchd", "--disable-system"],
    ):
        subprocess.run([*daemon, "--detach", "-vconsole:off", "-vsyslog:off"], check=True)
    outputs = []
    for text, name, script in runs:
        (SCRATCH / "net.py").write_text(text)
        line = f"mn --custom net.py --topo {name} --switch ovs,datapath=user --controller none"
        done = subprocess.run(
            line.split(), input=script, capture_output=True, text=True, timeout=120, check=True
        )
        outputs.append(done.stdout + done.stderr)
    return outputs


def _joining(switch, one, other):
    rules = (f"in_port={a},actions=output:{b}" for a, b in ((one, other), (other, one)))
    return "".join(f"sh ovs-ofctl add-flow {switch} {rule}\n" for rule in rules)


@pytest.mark.packets
@pytest.mark.shared_core
def test_stock_mn_builds_it_and_a_packet_crosses_it(root, odd, tmp_path):
    from testbed.sandbox.client import Sandbox
    from testbed.switches import switches_of

    switches, hops = switches_of(load_topology("core10")), ["h-E1", "E1", "C1", "C3", "E4", "h-E4"]
    script = "".join(
        _joining(here, switches[here].port_to(before), switches[here].port_to(after))
        for before, here, after in zip(hops, hops[1:], hops[2:], strict=False)
    )
    script += "hE1 ping -c1 -w20 hE4\nsh tc class show dev C1-eth101\nsh ovs-ofctl show C1\n"
    runs = [(converted("core10", tmp_path).read_text(), "core10", script)]
    (tmp_path / "out.py").unlink()
    script = _joining("s1", 1, 102) + _joining("s2", 1, 102) + "h1 ping -c1 -w20 h2\n"
    runs.append((converted(odd, tmp_path).read_text(), "3_odd_names", script))
    with Sandbox() as sandbox:
        core10, with_odd_names = sandbox.call(_run_mn, runs)
    assert "bytes from 10.4.0.1" in core10 and "dpid:0000000000000008" in core10
    rate = next(port.capacity_bps for port in switches["C1"].ports if port.number == 101)
    assert re.search(rf"htb .* rate {rate // 10**6}Mbit", core10)
    assert "bytes from 10.2.0.1" in with_odd_names
