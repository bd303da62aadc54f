"""The os-ken application: it keeps the connections, and sends batches that end in a barrier."""

import threading
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.controller import Datapath
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls, set_ev_handler
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controllers.dataplanes.base import ROUTER_TIMEOUT_S
from controllers.dataplanes.openflow.connection import dial, stay_connected
from controllers.dataplanes.openflow.rules import Message, Outbox
from controllers.errors import DataplaneError

_PORT_CHANGES = 1 << ofp.OFPPR_ADD | 1 << ofp.OFPPR_DELETE | 1 << ofp.OFPPR_MODIFY
"""All that the lab wants to be told. Packets for a controller are for a user's application."""

_DUMPS = [
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
]


OnPort = Callable[[str, int, bool], None]
OnLeave = Callable[[str], None]


@dataclass
class _PendingBatch:
    """Messages on their way to one switch. `subjects` has the purpose of each, by its xid."""

    datapath: Any
    subjects: dict[int, str] = field(default_factory=dict)
    barrier: int | None = None
    errors: list[str] = field(default_factory=list)
    replies: list[Message] = field(default_factory=list)
    confirmed: bool = False


def disconnected(router: str) -> DataplaneError:
    return DataplaneError(f"the switch of router {router} has left the controller")


class LabelSwitchingApp(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, on_port: OnPort, on_leave: OnLeave):
        super().__init__()
        self._on_port = on_port
        self._on_leave = on_leave
        self._datapaths: dict[str, Any] = {}
        self._batches: dict[str, _PendingBatch] = {}
        self._awaited: set[str] = set()
        self._returned: set[str] = set()
        self._changed = threading.Condition()

    def connect(self, sockets: Mapping[str, Path]) -> None:
        """Wait for the running switches. A switch that starts later counts as restarted."""
        with self._changed:
            for router, address in sockets.items():
                stay_connected(address, first := dial(address), partial(Datapath, address=router))
                if first:
                    self._awaited.add(router)
                else:
                    self._on_leave(router)
            if not self._changed.wait_for(lambda: not self._awaited, ROUTER_TIMEOUT_S):
                absent = ", ".join(sorted(self._awaited))
                raise DataplaneError(f"these switches never answered the controller: {absent}")

    def take_returned(self) -> frozenset[str]:
        with self._changed:
            returned, self._returned = self._returned, set()
        return frozenset(returned)

    def datapath(self, router: str) -> Any:
        """None while the switch is disconnected."""
        return self._datapaths.get(router)

    def send(self, outboxes: Iterable[tuple[str, Outbox]]) -> dict[str, list[Message]]:
        """Send each router its messages, wait for all the barrier replies, and return any dumps.

        With a generator, one switch works while the messages for the next are made.
        """
        self._batches = batches = {}
        for router, outbox in outboxes:
            batch = batches[router] = _PendingBatch(self.datapath(router))
            if (datapath := batch.datapath) is None:
                continue
            barrier, stream = parser.OFPBarrierRequest(datapath), bytearray()
            for subject, message in [*outbox, ("a barrier", barrier)]:
                batch.subjects[datapath.set_xid(message)] = subject
                message.serialize()
                stream += message.buf
            batch.barrier = barrier.xid
            datapath.send(stream)  # In one piece, since each piece wakes os-ken's sending thread.

        def left(router: str) -> bool:
            datapath = self.datapath(router)
            return datapath is None or datapath is not batches[router].datapath

        def settled() -> bool:
            return all(batch.confirmed or left(router) for router, batch in batches.items())

        with self._changed:
            received = 0
            while not self._changed.wait_for(settled, ROUTER_TIMEOUT_S):
                before, received = received, sum(len(batch.replies) for batch in batches.values())
                if received == before:  # Long tables may take longer, as long as they keep coming.
                    break
        for router, batch in batches.items():
            if batch.errors:
                raise DataplaneError(f"the switch of router {router} refused {batch.errors[0]}")
            if not batch.confirmed and left(router):
                raise disconnected(router)
            if not batch.confirmed:
                raise DataplaneError(f"the switch of router {router} does not answer")
        return {router: batch.replies for router, batch in batches.items()}

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _state_changed(self, event: Any) -> None:
        datapath = event.datapath
        if event.state == MAIN_DISPATCHER:
            # A switch reports on its ports only once it is configured, so they are read after.
            datapath.send_msg(parser.OFPSetConfig(datapath, 0, ofp.OFPCML_NO_BUFFER))
            datapath.send_msg(parser.OFPSetAsync(datapath, [0, 0], [_PORT_CHANGES] * 2, [0, 0]))
            datapath.send_msg(parser.OFPPortDescStatsRequest(datapath))
            return
        with self._changed:
            self._datapaths.pop(datapath.address, None)
            self._awaited.discard(datapath.address)
            self._on_leave(datapath.address)
            self._changed.notify_all()

    @set_ev_cls(ofp_event.EventOFPPortDescStatsReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _ports_listed(self, event: Any) -> None:
        router = event.msg.datapath.address
        for port in event.msg.body:
            self._on_port(router, port.port_no, _is_up(port))
        if not event.msg.flags & ofp.OFPMPF_REPLY_MORE:
            with self._changed:
                self._datapaths[router] = event.msg.datapath
                if router not in self._awaited:
                    self._returned.add(router)
                self._awaited.discard(router)
                self._changed.notify_all()

    @set_ev_handler(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _barrier_replied(self, event: Any) -> None:
        batch = self._batches.get(event.msg.datapath.address)
        if batch and batch.barrier == event.msg.xid:
            with self._changed:
                batch.confirmed = True
                self._changed.notify_all()

    @set_ev_handler(_DUMPS, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _dumped(self, event: Any) -> None:
        batch = self._batches.get(event.msg.datapath.address)
        if batch and event.msg.xid in batch.subjects:
            batch.replies.append(event.msg)

    @set_ev_handler(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _refused(self, event: Any) -> None:
        error = event.msg
        batch = self._batches.get(error.datapath.address)
        if batch and error.xid in batch.subjects:
            if error.type == ofp.OFPET_EXPERIMENTER:
                code = f"Open vSwitch's own error {error.exp_type}"
            else:
                code = ofp.ofp_error_code_to_str(error.type, error.code)
            batch.errors.append(f"[{batch.subjects[error.xid]}] with {code}")

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _port_changed(self, event: Any) -> None:
        port = event.msg.desc
        self._on_port(event.msg.datapath.address, port.port_no, _is_up(port))


def _is_up(port: Any) -> bool:
    return not (port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN)


def launch(on_port: OnPort, on_leave: OnLeave) -> LabelSwitchingApp:
    """Run the app until the process ends. os-ken allows one in each process."""
    manager = AppManager.get_instance()
    handshakes = manager.instantiate(OFPHandler)
    app: LabelSwitchingApp = manager.instantiate(LabelSwitchingApp, on_port, on_leave)
    # The thread that reads a batch's replies also handles them, which is faster than a queue.
    for reply in (*_DUMPS, ofp_event.EventOFPErrorMsg, ofp_event.EventOFPBarrierReply):
        handshakes.register_handler(reply, *app.event_handlers[reply])
    OSKenApp.start(handshakes)  # OFPHandler's own start would listen on TCP as well.
    app.start()
    return app
