"""The agents' parent. It imports once and forks, so they share its memory, and it replaces them."""

import os
import pickle
import sys
import time
import traceback
from dataclasses import replace
from pathlib import Path

from testbed import linux
from testbed.agents.process import AgentProcess, Posting

RESTART_S = 0.5
_NAME_BYTES = 15


def main() -> None:
    """Standard input has the postings."""
    postings: list[Posting] = pickle.load(sys.stdin.buffer)
    running = {_fork(posting, 0.0): posting for posting in postings}
    while running:
        dead = running.pop(os.wait()[0])
        successor = replace(dead, boot=dead.boot + 1)
        running[_fork(successor, RESTART_S)] = successor


def _fork(posting: Posting, pause_s: float) -> int:
    if pid := os.fork():
        return pid
    try:
        linux.die_with_parent()
        time.sleep(pause_s)
        Path("/proc/self/comm").write_bytes(f"agent-{posting.router}".encode()[:_NAME_BYTES])
        with linux.network_of(posting.namespace):
            AgentProcess(posting).run()
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)
