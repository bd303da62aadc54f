"""The process of a user's application: it connects to the switches, and reports what goes wrong.

The lab sends a pickled `Plan`, and then a line each time that it waits for the application to
settle. Reports go back as lines of JSON, because the lab must not unpickle anything from here.
"""

import faulthandler
import json
import logging
import os
import pickle
import signal
import socket
import sys
import threading
import time
import traceback
from collections import OrderedDict
from functools import partial
from pathlib import Path
from typing import Any

from os_ken.base.app_manager import lookup_service_brick
from os_ken.controller import ofp_event
from os_ken.controller.controller import Datapath
from os_ken.controller.event import EventBase
from os_ken.controller.handler import (
    CONFIG_DISPATCHER,
    DEAD_DISPATCHER,
    MAIN_DISPATCHER,
    set_ev_handler,
)
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controllers.dataplanes.openflow.connection import dial, stay_connected
from controllers.errors import LabError
from testbed.emulated.application.loading import UnusableError, start_applications
from testbed.emulated.application.plan import Plan
from testbed.switches import SWITCHES

_CHANGES = parser.OFPFlowMod, parser.OFPGroupMod, parser.OFPMeterMod
_REMEMBERED = 5000
"""For so many of the latest messages to a switch, a refusal can name the line that sent it."""
_QUIET_S = 0.2
_MOST_ROUNDS = 10
_CHECK_EVERY_S = 0.02
_LONGEST_TEXT = 500
_HINTS = {
    "OFPBMC_BAD_PREREQ": "a match on an IP or MPLS field also needs its eth_type",
    "OFPBAC_MATCH_INCONSISTENT": "an action needs a header that the match does not ask for; "
    "match on eth_type, and push a label before you set it",
}


class _Marker(EventBase):  # type: ignore[misc]
    """An application has handled all earlier events when it gets to this one."""

    def __init__(self) -> None:
        self.reached = threading.Event()


class _Switch(Datapath):  # type: ignore[misc]
    """A connection that knows which line sent each message."""

    def __init__(self, runner: "_Runner", name: str, connection: socket.socket) -> None:
        self._runner = runner
        self._sending = threading.Lock()
        self.senders: OrderedDict[int, list[tuple[str, int]]] = OrderedDict()
        self.barriers: set[int] = set()
        super().__init__(connection, (name, SWITCHES[name].dpid))

    def set_state(self, state: str) -> None:
        name = self.address[0]
        if state == CONFIG_DISPATCHER:
            # On its own socket, a switch sends packets and port changes only once it is configured.
            self.send_msg(parser.OFPSetConfig(self, 0, ofp.OFPCML_NO_BUFFER))
            if name not in self._runner.switches:
                self._empty_tables()
        super().set_state(state)
        if state == MAIN_DISPATCHER:
            self._runner.switches[name] = self

    def set_xid(self, msg: Any) -> int:
        with self._sending:
            xid: int = super().set_xid(msg)
            stack = traceback.walk_stack(sys._getframe())
            self.senders[xid] = [(frame.f_code.co_filename, line) for frame, line in stack]
            if len(self.senders) > _REMEMBERED:
                self.senders.popitem(last=False)
            self._runner.changes += isinstance(msg, _CHANGES)
        return xid

    def ask_for_barrier(self) -> None:
        self.barriers.add(self.set_xid(barrier := parser.OFPBarrierRequest(self)))
        self.send_msg(barrier)

    def _empty_tables(self) -> None:
        anywhere = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY}
        self.send_msg(parser.OFPFlowMod(self, 0, 0, ofp.OFPTT_ALL, ofp.OFPFC_DELETE, **anywhere))
        self.send_msg(parser.OFPGroupMod(self, ofp.OFPGC_DELETE, group_id=ofp.OFPG_ALL))
        self.send_msg(parser.OFPMeterMod(self, ofp.OFPMC_DELETE, meter_id=ofp.OFPM_ALL))


class _Runner(logging.Handler):
    def __init__(self, plan: Plan, reports: int) -> None:
        super().__init__(logging.ERROR)
        self.switches: dict[str, _Switch] = {}
        self.changes = 0
        """How many changes to the tables have been sent."""
        self._plan = plan
        self._reports = reports

    def report(self, kind: str, value: object) -> None:
        """One short write, so that the reports of several threads do not mix."""
        value = value[:_LONGEST_TEXT] if isinstance(value, str) else value
        os.write(self._reports, json.dumps([kind, value]).encode() + b"\n")

    def start(self) -> bool:
        plan = self._plan
        SWITCHES.update(plan.switches)
        connections = {name: dial(address) for name, address in plan.sockets.items()}
        try:
            self.report("prepared", plan.prepare())
        except LabError as error:
            self.report("unprepared", str(error))
            return False
        logging.basicConfig(level=logging.INFO, format="%(message)s")
        logging.getLogger("os_ken.base.app_manager").setLevel(logging.WARNING)
        logging.getLogger("os_ken").addHandler(self)
        threading.excepthook = self._thread_failed
        try:
            self._applications = start_applications(plan.file)
        except BaseException as error:
            traceback.print_exc()
            self.report("failed", self._describe(error))
            return False
        for application in self._applications:
            application.register_handler(_Marker, lambda marker: marker.reached.set())
        handshakes = lookup_service_brick(ofp_event.NAME)  # Its handlers wait in no queue.
        handshakes.register_handler(ofp_event.EventOFPErrorMsg, self._refused)
        handshakes.register_handler(ofp_event.EventOFPBarrierReply, self._confirmed)
        for name, address in plan.sockets.items():
            stay_connected(address, connections[name], partial(_Switch, self, name))
        self.report("loaded", None)
        return True

    def settle(self) -> None:
        """Wait until the application has handled all events, and has stopped changing tables."""
        while sum(s.state == MAIN_DISPATCHER for s in [*self.switches.values()]) < len(SWITCHES):
            time.sleep(_CHECK_EVERY_S)
        for _ in range(_MOST_ROUNDS):
            before = self.changes
            self._await_handlers()
            time.sleep(_QUIET_S)
            self._await_switches()
            self._await_handlers()
            if self.changes == before:
                break
        self.report("settled", self.changes)

    def emit(self, record: logging.LogRecord) -> None:
        """os-ken catches the exception of a handler or a thread, and logs it as it does so."""
        if error := sys.exc_info()[1]:
            self.report("error", self._describe(error))

    def _await_handlers(self) -> None:
        for application in self._applications:
            application.send_event(application.name, marker := _Marker())
            marker.reached.wait()

    def _await_switches(self) -> None:
        switches = list(self.switches.values())
        for switch in switches:
            switch.ask_for_barrier()
        while any(switch.barriers and switch.state != DEAD_DISPATCHER for switch in switches):
            time.sleep(_CHECK_EVERY_S)

    @set_ev_handler(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _confirmed(self, event: Any) -> None:
        event.msg.datapath.barriers.discard(event.msg.xid)

    @set_ev_handler(ofp_event.EventOFPErrorMsg, [CONFIG_DISPATCHER, MAIN_DISPATCHER])  # type: ignore[untyped-decorator]
    def _refused(self, event: Any) -> None:
        """Ryu shows a switch's refusal only with --verbose."""
        error, switch = event.msg, event.msg.datapath
        if error.type == ofp.OFPET_EXPERIMENTER:
            code = f"Open vSwitch's own error {error.exp_type}"
        else:
            code = ofp.ofp_error_code_to_str(error.type, error.code).partition("(")[0]
        place = self._plan.place(switch.senders.get(error.xid, ()))
        text = f"{place}: switch {switch.address[0]} refused the message with {code}"
        text += f": {_HINTS[code]}" if code in _HINTS else ""
        print(text, file=sys.stderr)
        self.report("error", text)

    def _thread_failed(self, failure: threading.ExceptHookArgs) -> None:
        if (error := failure.exc_value) and not isinstance(error, SystemExit):
            traceback.print_exception(error)
            self.report("error", self._describe(error))

    def _describe(self, error: BaseException) -> str:
        if isinstance(error, UnusableError):
            return str(error)
        frames = [
            (each.filename, each.lineno) for each in traceback.extract_tb(error.__traceback__)
        ]
        text = str(error)
        if isinstance(error, SyntaxError) and error.filename:
            frames, text = [(error.filename, error.lineno)], error.msg
        if isinstance(error, ImportError):
            text = text.replace("'os_ken", "'ryu")
        place = self._plan.place(reversed(frames))
        if place == self._plan.file.name and frames:  # No code of the user's was running.
            place += f", in {'/'.join(Path(frames[-1][0]).parts[-2:])}:{frames[-1][1]}"
        return f"{place}: {type(error).__name__}" + f": {text}" * bool(text)


def main(orders: int, reports: int) -> None:
    faulthandler.enable()
    faulthandler.register(signal.SIGUSR1)
    try:
        with os.fdopen(orders, "rb") as ordered:
            runner = _Runner(pickle.load(ordered), reports)
            if runner.start():
                for _ in ordered:
                    runner.settle()
    except BaseException:
        traceback.print_exc()
    os._exit(1)  # os-ken's threads never end.
