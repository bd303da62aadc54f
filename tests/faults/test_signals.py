"""Ctrl-C and SIGTERM, as a command starts and while it runs."""

import json
import os
import signal

import pytest

from mplslab import Lab
from tests.faults.support import SCENARIO, await_line, command
from tests.support import eventually
from tests.testbed.test_isolation import descendants, processes

pytestmark = [
    pytest.mark.packets,
    pytest.mark.shared_core,
    pytest.mark.usefixtures("root"),
    pytest.mark.slow,
]


def interrupt(process, how, family):
    """Return what it printed."""
    os.killpg(process.pid, how)
    printed, said = process.communicate()
    assert process.returncode == 128 + how
    assert not processes().keys() & family.keys(), "all is gone before the prompt returns"
    assert "Traceback" not in said
    return printed


def holding(pid, program):
    """A process's descendants, once that program is among them."""

    def found():
        family = descendants(pid)
        return family if any(facts[1].startswith(program) for facts in family.values()) else None

    return eventually(found)


@pytest.mark.parametrize(
    ("flag", "stage", "program", "how"),
    [("", "building", "", signal.SIGINT), ("--vm", "booting", "qemu", signal.SIGTERM)],
)
def test_a_run_that_is_starting_leaves_the_earlier_results(tmp_path, flag, stage, program, how):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/result.json").write_text("earlier")
    with command(f"run isp40 --out out {flag}", tmp_path) as process:
        await_line(process, stage)
        assert interrupt(process, how, holding(process.pid, program)) == ""
    assert [path.read_text() for path in tmp_path.glob("out/**/*")] == ["earlier"]


@pytest.mark.parametrize(
    ("flag", "stage", "program", "how"),
    [("", "building", "", signal.SIGTERM), ("--vm", "booting", "qemu", signal.SIGINT)],
)
def test_a_lab_that_is_starting_goes_again(labs, flag, stage, program, how):
    with command(f"up isp40 --lab starting {flag}", labs) as process:
        await_line(process, stage)
        daemon = int((labs / "starting/keeper.pid").read_text())
        interrupt(process, how, {daemon: None, **holding(daemon, program)})
    assert not Lab("starting").down()
    assert not list(labs.glob("starting/*.db"))


def test_ctrl_c_in_mid_run_keeps_the_figures_so_far(tmp_path):
    (tmp_path / "s.yaml").write_text(SCENARIO.replace("1Mbps", "100kbps"))
    with command("run s.yaml --policy spf --policy cspf --out out --pcap", tmp_path) as process:
        await_line(process, "sending traffic")
        eventually(lambda: (tmp_path / "out/spf/pcap/A-B.pcap").stat().st_size > 3000)
        printed = interrupt(process, signal.SIGINT, descendants(process.pid))
    result = json.loads((tmp_path / "out/result.json").read_text())
    (run,), cause = result["runs"], "interrupted by Ctrl-C"
    assert (run["partial"], run["fault"]["cause"]) == (True, cause)
    assert run["totals"]["received"] > 0
    assert result["faults"][1] == {
        "policy": "cspf",
        "kind": "interrupt",
        "cause": cause,
        "at_s": None,
    }
    for words in ("spf (partial)", "not reached", f"of 60 s: {cause}", "no figures for cspf"):
        assert words in printed
    assert cause in (tmp_path / "out/report.html").read_text()
