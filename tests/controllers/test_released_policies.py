"""A copy of a built-in policy, as it was released, still loads and decides as the built-in one."""

import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import pytest

from controllers.loading.spec import policy_class
from experiments.run.runner import simulate
from tests.support import scenario

with tarfile.open(Path(__file__).with_name("policies-ea0d707.tar.gz")) as archive:
    RELEASED = {
        Path(member.name).stem.replace("_", "-"): archive.extractfile(member).read()
        for member in archive
    }
WITH_AGENTS = {"lsp-creation", "fbo", "fno", "alp"}
"""The release loaded a copy of these, but started no agents for it."""

LONG_ENOUGH_TO_MOVE = """
    topology:
      routers: [A, B, C, D]
      links:
        - {between: [A, B], capacity: 2Mbps}
        - {between: [B, D], capacity: 2Mbps}
        - {between: [A, C], capacity: 3Mbps, metric: 2}
        - {between: [C, D], capacity: 3Mbps, metric: 2}
    duration: 30s
    lsps:
      - {name: pair, from: A, to: D, bandwidth: 200kbps, back: 200kbps, path: [A, C, D]}
    flows:
      - {name: a, from: A, to: D, rate: 900kbps, reserve: 500kbps, path: [A, B, D]}
      - {name: b, from: A, to: D, rate: 900kbps, reserve: 500kbps, start: 1s}
      - {name: c, from: B, to: D, rate: 1.5Mbps, start: 20s}
      - {name: d, from: A, to: D, rate: 100kbps, back: 100kbps, start: 21s}
      - {name: e, from: A, to: D, rate: 4Mbps, start: 22s}
"""


def copied(name, folder):
    path = folder / "my_policy.py"
    path.write_bytes(RELEASED[name])
    return path


@pytest.mark.parametrize("name", RELEASED)
def test_it_loads(name, tmp_path):
    assert policy_class(str(copied(name, tmp_path)))().place


@pytest.mark.parametrize("name", sorted(RELEASED.keys() - WITH_AGENTS))
def test_it_decides_as_the_built_in_policy(name, tmp_path):
    loaded = scenario(LONG_ENOUGH_TO_MOVE, [name])
    (built_in,) = loaded.policies
    theirs = simulate(loaded, replace(built_in, source=str(copied(name, tmp_path))))
    if name == "optimal":  # The released one keeps LSPs whole, and gives up without a word.
        ours = simulate(loaded, replace(built_in, options={"tolerance": 0.02, "divide": "never"}))
        ours.events[:] = [event for event in ours.events if event.what != "signal"]
    else:
        ours = simulate(loaded, built_in)
    assert any(flow.admitted for flow in ours.flows)
    assert (theirs.flows, theirs.events) == (ours.flows, ours.events)


def test_a_script_may_import_a_copy_before_mplslab(tmp_path):
    copied("specra", tmp_path)
    script = "import my_policy, mplslab; assert issubclass(my_policy.Specra, mplslab.Policy)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
