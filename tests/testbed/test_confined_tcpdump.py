"""tcpdump in a live lab, also where AppArmor confines it. `tests/box/run` has the real AppArmor."""

import os
import shutil

import pytest

from tests.conformance.conftest import live_lab

pytestmark = [pytest.mark.packets, pytest.mark.free_core]

NETWORK = "{routers: [A, B], links: [{between: [A, B], capacity: 1Mbps}]}"

# While the file `confined` exists, it refuses what Debian's profile refuses.
CONFINED = """#!/bin/bash
if [[ -e {folder}/confined ]]; then
    [[ -z $LD_PRELOAD ]] || echo "ERROR: ld.so: $LD_PRELOAD cannot be preloaded" >&2
    for word; do
        if [[ $before == -*[rw] && $word != - && $word != *.pcap ]]; then
            echo "tcpdump: $word: Permission denied" >&2
            exit 1
        fi
        before=$word
    done
fi
LD_PRELOAD= exec {tcpdump} "$@"
"""


def test_tcpdump_prints_at_once_and_a_refused_name_is_explained(root, tmp_path, monkeypatch):
    program = tmp_path / "tcpdump"
    program.write_text(CONFINED.format(folder=tmp_path, tcpdump=shutil.which("tcpdump")))
    program.chmod(0o755)
    (tmp_path / "confined").touch()
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setenv("MPLSLAB_HOME", str(tmp_path / "labs"))
    with live_lab(tmp_path / "network.yaml", NETWORK, "openflow", "cspf") as lab:

        def watch(options):
            """SIGKILL ends it, so whatever it holds in a buffer is lost."""
            ping = "ping -c 5 -i 0.2 127.0.0.1 >/dev/null"
            line = f"{ping} & timeout -s KILL 2 tcpdump --immediate-mode -i lo {options} icmp"
            return lab.exec("h-A", ["sh", "-c", line])

        seen = watch("-n")
        assert "echo request" in seen["stdout"] and "ld.so" not in seen["stderr"], seen
        for options in ("-w kept", "-nw kept.pcapng"):
            assert "use a name that ends in .pcap" in watch(options)["stderr"]
        for options in ("-c 1 -w kept.pcap", "-c 1 -w - >/dev/null"):
            seen = watch(options)
            assert "1 packet captured" in seen["stderr"] and "AppArmor" not in seen["stderr"], seen
        (tmp_path / "confined").unlink()
        seen = watch("-c 1 -w kept")
        assert "1 packet captured" in seen["stderr"] and "AppArmor" not in seen["stderr"], seen
