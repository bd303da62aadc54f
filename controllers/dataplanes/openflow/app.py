"""The os-ken application: it keeps the connections, and sends batches that end in a barrier."""

import socket
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from os_ken.base.app_manager import AppManager, OSKenApp
from os_ken.controller import ofp_event
from os_ken.controller.controller import datapath_connection_factory
from os_ken.controller.handler import DEAD_DISPATCHER, MAIN_DISPATCHER, set_ev_cls
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_v1_3 as ofp

from controllers.dataplanes.links import PATIENCE_S
from controllers.dataplanes.openflow.rules import Message
from controllers.errors import DataplaneError


@dataclass
class _Batch:
    """Messages on their way to one switch; `subjects` says what each, by its xid, is for."""

    subjects: dict[int, str] = field(default_factory=dict)
    barrier: int | None = None
    errors: list[str] = field(default_factory=list)
    confirmed: bool = False


class LabelSwitchingApp(OSKenApp):  # type: ignore[misc]
    OFP_VERSIONS = (ofp.OFP_VERSION,)

    def __init__(self, routers: Mapping[int, str], on_port: Callable[[str, int, bool], None]):
        super().__init__()
        self._routers = routers
        self._on_port = on_port
        self._datapaths: dict[str, Any] = {}
        self._batches: dict[str, _Batch] = {}
        self._news = threading.Condition()

    def wait_for_switches(self) -> None:
        with self._news:
            if not self._news.wait_for(lambda: not self._absent(), PATIENCE_S):
                absent = ", ".join(self._absent())
                raise DataplaneError(f"these switches never reached the controller: {absent}")

    def datapath(self, router: str) -> Any:
        datapath = self._datapaths.get(router)
        if datapath is None:
            raise DataplaneError(f"the switch of router {router} has left the controller")
        return datapath

    def send(self, messages: Mapping[str, Sequence[tuple[str, Message]]]) -> None:
        """Send each router its (subject, message) pairs, and wait for all the barrier replies."""
        self._batches = batches = {router: _Batch() for router in messages}
        for router, pairs in messages.items():
            if (datapath := self._datapaths.get(router)) is None:
                continue
            for subject, message in pairs:
                batches[router].subjects[datapath.set_xid(message)] = subject
                datapath.send_msg(message)
            barrier = datapath.ofproto_parser.OFPBarrierRequest(datapath)
            batches[router].barrier = datapath.set_xid(barrier)
            datapath.send_msg(barrier)

        def settled() -> bool:
            return all(b.confirmed or name not in self._datapaths for name, b in batches.items())

        with self._news:
            self._news.wait_for(settled, PATIENCE_S)
        for router, batch in batches.items():
            if batch.errors:
                raise DataplaneError(f"the switch of router {router} refused {batch.errors[0]}")
            if not batch.confirmed:
                self.datapath(router)
                raise DataplaneError(f"the switch of router {router} does not answer")

    def _absent(self) -> list[str]:
        return [router for router in self._routers.values() if router not in self._datapaths]

    @set_ev_cls(ofp_event.EventOFPStateChange, [MAIN_DISPATCHER, DEAD_DISPATCHER])  # type: ignore[untyped-decorator]
    def _state_changed(self, event: Any) -> None:
        router = self._routers.get(event.datapath.id)
        with self._news:
            if router is not None and event.state == MAIN_DISPATCHER:
                self._datapaths[router] = event.datapath
            elif router is not None and self._datapaths.get(router) is event.datapath:
                del self._datapaths[router]
            self._news.notify_all()

    @set_ev_cls(ofp_event.EventOFPBarrierReply, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _barrier_replied(self, event: Any) -> None:
        batch = self._batches.get(self._routers[event.msg.datapath.id])
        if batch and batch.barrier == event.msg.xid:
            with self._news:
                batch.confirmed = True
                self._news.notify_all()

    @set_ev_cls(ofp_event.EventOFPErrorMsg, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _refused(self, event: Any) -> None:
        error = event.msg
        batch = self._batches.get(self._routers[error.datapath.id])
        if batch and error.xid in batch.subjects:
            code = ofp.ofp_error_code_to_str(error.type, error.code)
            batch.errors.append(f"[{batch.subjects[error.xid]}] with {code}")

    @set_ev_cls(ofp_event.EventOFPPortStatus, MAIN_DISPATCHER)  # type: ignore[untyped-decorator]
    def _port_changed(self, event: Any) -> None:
        port = event.msg.desc
        down = port.state & ofp.OFPPS_LINK_DOWN or port.config & ofp.OFPPC_PORT_DOWN
        self._on_port(self._routers[event.msg.datapath.id], port.port_no, not down)


def launch(
    address: Path, routers: Mapping[int, str], on_port: Callable[[str, int, bool], None]
) -> LabelSwitchingApp:
    """Run the app on a Unix socket until the process ends. os-ken allows one to a process."""
    manager = AppManager.get_instance()
    handshakes = manager.instantiate(OFPHandler)
    app: LabelSwitchingApp = manager.instantiate(LabelSwitchingApp, routers, on_port)
    OSKenApp.start(handshakes)  # OFPHandler's own start would listen on TCP as well.
    app.start()
    server = socket.socket(socket.AF_UNIX)
    server.bind(str(address))
    server.listen(len(routers))
    threading.Thread(target=_accept, args=[server], daemon=True).start()
    return app


class _UnixSocket(socket.socket):
    """os-ken sets TCP_NODELAY on every connection, which a Unix socket refuses."""

    def setsockopt(self, *_: Any) -> None:
        pass


def _accept(server: socket.socket) -> None:
    while True:
        connection = _UnixSocket(fileno=server.accept()[0].detach())
        threading.Thread(target=datapath_connection_factory, args=[connection, "unix"]).start()
