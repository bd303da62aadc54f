"""The os-ken application: it keeps the connections, and sends batches that end in a barrier.

The controller connects to each switch. If the switch connected instead, it would wait a second or
more whenever it found no controller.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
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
from controllers.dataplanes.openflow.rules import Message, Outbox
from controllers.errors import DataplaneError

_RECONNECT_S = 0.05

_DUMPS = [
    ofp_event.EventOFPFlowStatsReply,
    ofp_event.EventOFPGroupDescStatsReply,
    ofp_event.EventOFPMeterConfigStatsReply,
]


class _UnixSocket(socket.socket):
    datapath: Any = None

    def setsockopt(self, *_: Any) -> None:
        """os-ken sets TCP_NODELAY on every connection, which a Unix socket refuses."""

    def close(self) -> None:
        """Wake os-ken's sending thread, since only then does os-ken report the disconnection."""
        super().close()
        if self.datapath:
            self.datapath.send(b"", close_socket=True)


def stay_connected(router: str, address: Path) -> bool:
    """Connect to a switch, and reconnect whenever the connection breaks.

    The datapath's `address` is the router's name. Return whether the first attempt succeeded.
    """
    first = _connect(address)
    threading.Thread(target=_serve, args=[router, address, first], daemon=True).start()
    return first is not None


def _connect(address: Path) -> _UnixSocket | None:
    connection = _UnixSocket(socket.AF_UNIX)
    if connection.connect_ex(str(address)):
        connection.close()
        return None
    return connection


def _serve(router: str, address: Path, connection: _UnixSocket | None) -> None:
    while True:
        if connection:
            connection.datapath = Datapath(connection, router)
            with contextlib.closing(connection.datapath) as datapath:
                datapath.serve()
        time.sleep(_RECONNECT_S)
        connection = _connect(address)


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
                if stay_connected(router, address):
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
