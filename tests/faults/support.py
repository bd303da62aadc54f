"""A small scenario, policies that go wrong in it, a command to interrupt, and a disk to fill."""

import contextlib
import csv
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

from tests.support import foreground
from tests.testbed.test_isolation import descendants

NETWORK = "{routers: [A, B], links: [{between: [A, B]}]}"
SCENARIO = f"""
topology: {NETWORK}
duration: 60s
interval: 250ms
policies: [spf]
flows:
  - {{name: first, from: A, to: B, rate: 1Mbps}}
  - {{name: second, from: B, to: A, rate: 100kbps, start: 400ms}}
  - {{name: last, from: A, to: B, rate: 100kbps, start: 59s}}
"""
MISDEEDS = {
    "raises": ("{}['x']", "raises.py:8: KeyError: 'x'"),
    "exits": ("sys.exit(0)", "exits.py:8: SystemExit: 0"),
    "strays": ("return Accept(['B', 'Z', 'A'])", "is not valid: unknown router 'Z'"),
    "sleeps": ("time.sleep(3600)", "sleeps.py:8: TimeoutError: no decision within 0.3 s"),
    "spins": ("while True: pass", "spins.py:8: TimeoutError: no decision within 0.3 s"),
}
"""By a policy's name: what it does with the request `second`, and what is then said of it."""


def policy_file(folder, name, deed=None, limit_s=0.3):
    file = folder / f"{name}.py"
    file.write_text(
        "import os, signal, sys, time\n"
        "from mplslab import Accept, Policy\n"
        "\n"
        "class Faulty(Policy):\n"
        f"    time_limit_s = {limit_s if name in ('sleeps', 'spins') or deed else 20}\n"
        "    def place(self, network, request):\n"
        "        if request.name == 'second':\n"
        f"            {deed or MISDEEDS[name][0]}\n"
        "        return Accept(network.shortest_path(request.source, request.destination))\n"
    )
    return str(file)


def rows(file):
    with file.open() as table:
        return list(csv.DictReader(table))


def process_in(pid, name, word=""):
    """One of a process's own descendants, by its program and a word of its command."""
    return next(
        member
        for member, facts in descendants(pid).items()
        if facts[1] == name and word in Path(f"/proc/{member}/cmdline").read_text()
    )


def command(words, cwd, within=(), **environment):
    line = [*within, sys.executable, "-m", "mplslab", *words.split()]
    return foreground(line, cwd, subprocess.PIPE, environment)


def finished(words, cwd, within=(), **environment):
    """A command's status, output and messages."""
    with command(words, cwd, within, **environment) as process:
        printed, said = process.communicate()
    assert "Traceback" not in said
    return process.returncode, printed, said


def await_line(process, words):
    said = []
    for line in process.stderr:
        if words in line:
            return
        said.append(line)
    raise AssertionError(f"it never said {words!r}, but {said}")


@dataclass(frozen=True)
class Disk:
    """Commands that are run `within` have it at `folder`, and the test sees it at `view`."""

    folder: Path
    view: Path
    within: tuple[str, ...]

    def fill(self):
        with contextlib.suppress(OSError), (self.view / "filler").open("ab", buffering=0) as file:
            for _ in range(4096):
                file.write(bytes(4096))
            raise AssertionError("this is not the small disk")

    def free(self):
        (self.view / "filler").unlink()


@contextlib.contextmanager
def small_disk(folder, size):
    """A tmpfs in a mount namespace of its own, which goes with the process that holds it."""
    folder.mkdir()
    script = 'mount -t tmpfs -o "size=$1" tmpfs "$2" && echo && read -r _'
    with subprocess.Popen(
        ["unshare", "--mount", "sh", "-c", script, "sh", size, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as holder:
        assert holder.stdout.readline()
        view = Path(f"/proc/{holder.pid}/root{folder}")
        yield Disk(folder, view, ("nsenter", f"--mount=/proc/{holder.pid}/ns/mnt", "--wd=."))
