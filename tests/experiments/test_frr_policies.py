"""What `ospf` and `ldp` take and refuse, and when `lab` installs FRRouting. No daemon runs here."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from controllers.errors import InputError, SetupError
from controllers.frr import FrrConfig
from controllers.signalling.frr import frr_config
from experiments.progress import Observer
from experiments.run.frr import check_frr_policies
from experiments.run.runner import RunOptions, open_runner
from experiments.scenario.networks import load_topology
from experiments.scenario.reading.fields import FieldError
from testbed.launch.footprint import Footprint
from testbed.sandbox import machine
from tests.support import policy, scenario

ROOT = Path(__file__).parents[2]
PAIR = """
    topology:
      routers: [A, B]
      links: [{between: [A, B], capacity: 1Mbps, back: {metric: 65535}}]
    duration: 2s
    policies: [ldp]
    flows: [{name: f, from: A, to: B, rate: 100kbps}]
"""


@pytest.mark.parametrize(
    ("text", "config"),
    [
        ("ospf", FrrConfig()),
        ("ldp", FrrConfig(ldp=True)),
        ("{name: ospf, hello: 10s}", FrrConfig(hello_s=10, dead_s=40)),
        ("{name: ospf, hello: 333ms}", FrrConfig(hello_s=1 / 3, dead_s=1)),
        ("{name: ospf, hello: 10h}", FrrConfig(hello_s=36000, dead_s=65535)),
        (
            "{name: ospf, spf_delay: 0.2s, lsa_arrival: 1s}",
            FrrConfig(spf_delay_ms=200, lsa_arrival_ms=1000),
        ),
        ("{name: ldp, ldp_hello: 5s}", FrrConfig(ldp=True, ldp_hello_s=5, ldp_hold_s=20)),
    ],
)
def test_timers(text, config):
    assert frr_config(policy(text)) == config


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (
            "{name: ospf, hello: 1.5s}",
            "`hello` is 1.5s, and FRRouting takes a whole number from 1s",
        ),
        ("{name: ospf, hello: 300ms}", "a second divided by 2 to 10"),
        ("{name: ospf, hello: 0}", "a second divided by 2 to 10"),
        ("{name: ospf, hello: 250ms, dead: 2s}", "`dead` is always 1s"),
        ("{name: ospf, hello: 2s, dead: 2s}", "`dead` must be longer than `hello`"),
        ("{name: ospf, spf_delay: 11min}", "from 0ms to 600000ms"),
        ("{name: ospf, spf_hold: 6s}", "`spf_max_hold` is 5s, and less than `spf_hold`"),
        ("{name: ospf, retransmit: soon}", "`retransmit`: "),
        ("{name: ospf, ldp_hello: 1s}", "unknown option 'ldp_hello'"),
        ("{name: ldp, ldp_hold: 2s}", "from 3s to 65535s"),
        ("{name: ldp, ldp_hello: 5s, ldp_hold: 5s}", "`ldp_hold` must be longer"),
        ("{name: ospf, signalling: central}", "`signalling` must be frr"),
        ("{name: ecmp, signalling: frr}", "is for ospf and ldp alone"),
        ("{name: specra, routing: [cspf, ldp]}", "ldp is run by FRRouting, and cannot route"),
    ],
)
def test_bad_options(text, complaint):
    with pytest.raises((FieldError, InputError), match=complaint):
        policy(text)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (PAIR.replace("65535", "65536"), "metric from B to A is 65536, and an OSPF cost can be at"),
        (
            PAIR + "    events: [{at: 1s, link: [A, B], metric: 70000}]\n",
            "at 1 s, the metric from A",
        ),
        (PAIR + "    php: false\n", "cannot turn PHP off"),
    ],
)
def test_what_frrouting_cannot_do_is_refused(text, complaint):
    check_frr_policies(scenario(PAIR), "kernel")
    with pytest.raises(InputError, match=complaint):
        check_frr_policies(scenario(text), "kernel")


@pytest.mark.parametrize(
    "line",
    [
        "run failover",
        "run failover --dataplane sim",
        "simulate failover",
        "compare failover",
        "survey failover",
        "sweep failover --vary duration=8s,9s",
        "sweep failover --vary duration=8s,9s --dataplane openflow",
        "up core10",
        "up core10 --dataplane sim",
    ],
)
def test_only_the_kernel_dataplane_will_do(line, tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "mplslab", *line.split(), "--policy", "ospf"],
        cwd=tmp_path,
        env={**os.environ, "MPLSLAB_HOME": str(tmp_path / "labs")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 2
    assert "--dataplane kernel, or the policy ecmp" in " ".join(done.stderr.split())
    assert not (tmp_path / "results").exists()


def test_without_frrouting_nothing_starts(monkeypatch):
    monkeypatch.setattr(machine, "require_programs", lambda dataplane: None)
    monkeypatch.setattr(machine, "find_frr", lambda: {"vtysh": "/usr/bin/vtysh"})
    with (
        pytest.raises(SetupError, match=r"lacks its zebra, ospfd, ldpd\. .*apt-get install frr"),
        open_runner(scenario(PAIR), RunOptions("kernel"), Observer()),
    ):
        pass


def test_the_memory_estimate_counts_the_daemons():
    configs = None, FrrConfig(), FrrConfig(ldp=True)
    plain, ospf, ldp = (
        Footprint(load_topology("isp40"), "kernel", frr=each).megabytes(vm=False)
        for each in configs
    )
    assert plain + 200 < ospf < ldp - 200


@pytest.mark.parametrize(
    ("line", "text", "wanted"),
    [
        ("setup", "", True),
        ("run failover --policy=OSPF", "", True),
        ("run convergence", "", True),
        ("run mine.yaml", "policies:\n  - {name: LDP, hello: 2s}", True),
        ("python mine.yaml", "run('core10', policies=['ospf'])", True),
        ("run mine.yaml", "description: Unlike OSPF.\npolicies: [ecmp]", False),
        ("run failover --policy cspf", "", False),
        ("exercise check work/", "policies: [ldp]", True),
        ("exercise check work/", "policies: [cspf]", False),
    ],
)
def test_lab_installs_frrouting_when_it_is_asked_for(tmp_path, line, text, wanted):
    (tmp_path / "work").mkdir()
    for file in ("mine.yaml", "work/scenario.yaml"):
        (tmp_path / file).write_text(text)
    script = f"{functions_of_lab()}\nhere={ROOT}; asks_for_frr {line}"
    assert subprocess.run(["bash", "-c", script], cwd=tmp_path).returncode == (not wanted)


@pytest.mark.parametrize(("present", "status"), [(True, 0), (False, 0), (False, 100)])
def test_lab_neither_starts_the_service_nor_leaves_it_enabled(tmp_path, present, status):
    """The stand-in for apt-get starts the service as the package does, on the PATH it is given."""
    programs = {
        "dpkg-query": "true",
        "systemctl": 'echo "systemctl $*" >>log',
        "invoke-rc.d": "echo started >>log",
        "apt-get": f"""
            [ "$1" = update ] && exit
            for word; do case $word in DPkg::Path=*) PATH=${{word#*=}} ;; esac; done
            echo installed >>log; invoke-rc.d frr start; exit {status}""",
    } | ({"ospfd": "true"} if present else {})
    for name, code in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{code}\n")
        (tmp_path / name).chmod(0o755)
    (tmp_path / "log").touch()
    script = functions_of_lab().replace("/usr/lib/frr", str(tmp_path)) + "\ninstall_frr"
    environment = {**os.environ, "PATH": f"{tmp_path}:/usr/bin:/bin"}
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, env=environment, capture_output=True
    )
    assert done.returncode == (2 if status else 0)
    assert (tmp_path / "log").read_text() == (
        "" if present else "installed\nsystemctl disable frr\n"
    )


def functions_of_lab():
    functions = re.findall(r"(?ms)^\w+\(\) \{(?: [^\n]*\}$|$.*?^\}$)", (ROOT / "lab").read_text())
    return "\n".join(functions)
