"""A flow keeps its class with an iperf that ignores `--tos`, as Ubuntu 22.04's does."""

import os
import shutil

import pytest

from experiments.progress import Observer
from experiments.run.runner import RunOptions, open_runner
from tests.support import flows_of, scenario

pytestmark = [pytest.mark.packets, pytest.mark.free_core]

# Hop by hop, a packet has no label, so only its DSCP gives its class.
FLOODED = """
    topology: {routers: [A, B], links: [{between: [A, B], capacity: 1Mbps, queue: 20}]}
    duration: 1500ms
    policies: [ip]
    flows:
      - {name: flood, from: A, to: B, rate: 3Mbps}
      - {name: voice, from: A, to: B, rate: 400kbps, class: EF}
"""
MARKS_NOTHING = """#!/bin/bash
for word; do
    if [[ $before == --tos ]]; then words+=(0); else words+=("$word"); fi
    before=$word
done
exec {iperf} "${{words[@]}}"
"""


@pytest.mark.parametrize("nftables", [True, False])
def test_a_sender_that_marks_nothing(root, tmp_path, monkeypatch, nftables):
    programs = {"iperf": MARKS_NOTHING.format(iperf=shutil.which("iperf"))}
    for name, text in (programs if nftables else programs | {"nft": "#!/bin/sh\nexit 1\n"}).items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    played = scenario(FLOODED)
    with open_runner(played, RunOptions("openflow"), Observer()) as runner:
        run = runner.run(played, played.policies[0])
    voice = flows_of(run)["voice"]
    assert (voice.received == voice.sent) == nftables
    assert any("without their class's mark" in text for text in run.warnings) != nftables
