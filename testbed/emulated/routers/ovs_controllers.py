"""Notice a controller that a user has given a switch with `ovs-vsctl set-controller`.

Open vSwitch empties a bridge's tables when it gets its first controller, and again when it loses
its last. It tells nobody. But its database file is a log, in which each such change is a record.
"""

import re
import threading
import time
from contextlib import suppress

from controllers.errors import first_names
from controllers.topology import Topology
from testbed.backend import Notice
from testbed.emulated.routers.ovs_files import RUN_DIRECTORY
from testbed.live_state import UpdateQueue
from testbed.sandbox import commands

_CHECK_EVERY_S = 0.25
_MOST_NAMED = 10
_TARGET = re.compile(rb'"target":"[^p]')
"""A target such as `ptcp:` only makes the switch listen, and empties nothing."""


class AttachedControllers:
    """`mend` is the command that fills the tables again."""

    def __init__(self, topology: Topology, updates: UpdateQueue, mend: str) -> None:
        self._numbers = topology.numbers
        self._updates = updates
        self._mend = mend
        self._lock = threading.RLock()
        self._read = dict.fromkeys(self._numbers, 0)
        """How many bytes of each database have been seen."""
        self._attached: dict[str, str] = {}
        self._emptied: dict[str, None] = {}

    def follow(self) -> None:
        while True:
            time.sleep(_CHECK_EVERY_S)
            self._check_all()

    def notes(self) -> list[str]:
        with self._lock:
            self._check_all()
            notes = [
                f"Router {router} has another controller, {target}. {self._advice(router)}."
                for router, target in self._attached.items()
            ]
            if emptied := [router for router in self._emptied if router not in self._attached]:
                notes.append(
                    f"Open vSwitch emptied the tables of {first_names(emptied, _MOST_NAMED)} when "
                    f"another controller was removed. `{self._mend}` fills them again."
                )
            return notes

    def refilling(self) -> None:
        """Call it just before all tables are filled again."""
        with self._lock:
            self._check_all()
            self._emptied.clear()

    def _advice(self, router: str) -> str:
        return (
            "Open vSwitch emptied the router's tables when it was attached. To undo that, run "
            f"`ovs-vsctl del-controller r{self._numbers[router]}` in the router's shell, and then "
            f"`{self._mend}`. To run an application of your own, use `up TOPOLOGY --controller "
            "APP.py`"
        )

    def _check_all(self) -> None:
        with self._lock:
            for router in self._numbers:
                with suppress(OSError, commands.CommandError):  # The switch is restarting.
                    self._check(router)

    def _check(self, router: str) -> None:
        base = RUN_DIRECTORY / f"r{self._numbers[router]}"
        database = base.with_suffix(".db")
        if (size := database.stat().st_size) == self._read[router]:
            return
        if size < self._read[router]:  # The switch has restarted, with a new database.
            self._read[router] = 0
            self._attached.pop(router, None)
            self._emptied.pop(router, None)
        records = database.read_bytes()[self._read[router] :]
        records = records[: records.rfind(b"\n") + 1]
        if _TARGET.search(records) or router in self._attached:
            vsctl = ["ovs-vsctl", f"--db=unix:{base}.sock", "--timeout=5", "--bare"]
            targets = commands.run([*vsctl, "--columns=target", "list", "Controller"]).split()
            self._take(router, " and ".join(each for each in targets if not each.startswith("p")))
        self._read[router] += len(records)

    def _take(self, router: str, target: str) -> None:
        if target == self._attached.get(router):
            return
        if target:
            self._attached[router] = target
            notice = Notice(router, "controller attached", f"{target}. {self._advice(router)}")
        else:
            self._attached.pop(router, None)
            self._emptied[router] = None
            why = f"Open vSwitch emptied the router's tables; `{self._mend}` fills them again"
            notice = Notice(router, "controller removed", why)
        self._updates.post(notices=[notice])
