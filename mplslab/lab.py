"""A live lab from Python. Each method is one call of the HTTP API, and returns its JSON.

The methods import what they need, because every policy file imports `mplslab`, and with it this
module, and must load quickly and in a confined process.
"""

import base64
import json
import os
import pathlib
import sys
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from controllers.errors import LabError

if TYPE_CHECKING:
    from typing_extensions import Self

    from mplslab.server.daemon import Startup
    from mplslab.server.directory import LabDirectory

Json = dict[str, Any]
Quantity = str | float
"""Text with a unit, such as "1.5Mbps" or "10s", or a number of bit/s or seconds."""

_POLL_S = 0.2


class Lab:
    """`Lab()` connects to a lab that is up, and `Lab.up(...)` starts one.

    A refusal raises `Refused`, and bad input `InputError`; neither changes anything. With
    `what_if`, a call is tried on a copy of the lab's state.
    """

    def __init__(self, name: str | None = None) -> None:
        from mplslab.server.directory import LabDirectory

        self._directory = LabDirectory.named(name)
        self._started_here = False

    @classmethod
    def up(
        cls,
        topology: str | os.PathLike[str] | None = None,
        *,
        dataplane: str | None = None,
        policy: str | Mapping[str, Any] | None = None,
        controller: str | os.PathLike[str] | None = None,
        lsps: str | os.PathLike[str] | None = None,
        scale: float | None = None,
        php: bool | None = None,
        explicit_null: bool | None = None,
        ttl: str | None = None,
        diffserv: str | None = None,
        transmission_time: bool | None = None,
        seed: int | None = None,
        vm: bool | None = None,
        port: int | None = None,
        name: str | None = None,
        progress: Callable[[str], None] = lambda stage: None,
    ) -> "Self":
        """Start a lab, or with no topology bring back the last one or its controller.

        The lab outlives this process, unless it is used in a `with` block.
        """
        from mplslab.server import lifecycle

        lab = cls(name)
        given = lifecycle.given_settings(
            None if topology is None else os.fspath(topology),
            json.dumps(dict(policy)) if isinstance(policy, Mapping) else policy,
            dataplane=dataplane,
            controller=None if controller is None else os.fspath(controller),
            scale=scale,
            php=php,
            explicit_null=explicit_null,
            ttl=ttl,
            diffserv=diffserv,
            seed=seed,
            vm=vm,
            port=port,
            transmission_time=transmission_time,
        )
        lsp_file = None if lsps is None else pathlib.Path(lsps)
        lifecycle.up(lab._directory, given, lsp_file, _serve_api, progress)
        lab._started_here = True
        return lab

    def __enter__(self) -> "Self":
        return self

    def __exit__(self, *_: object) -> None:
        if self._started_here:
            self.down()

    def down(self) -> bool:
        """End the lab, even if its controller has stopped. Return whether a lab was up."""
        daemons = [
            each for each in (self._directory.controller, self._directory.lab_daemon) if each.pid()
        ]
        for daemon in daemons:
            daemon.stop()
        return bool(daemons)

    def status(self) -> Json:
        return self._call("GET", "/status")

    def topology(self) -> Json:
        return self._call("GET", "/topology")

    def events(self, limit: int = 100, *, name: str | None = None) -> list[Json]:
        return self._get_list("/events", **_body(limit=limit, name=name))

    def lsps(self) -> list[Json]:
        return self._get_list("/lsps")

    def lsp(self, name: str) -> Json:
        return self._call("GET", "/lsps", name=name)

    def add_lsp(
        self,
        name: str,
        source: str,
        destination: str,
        bandwidth: Quantity,
        *,
        what_if: bool = False,
        **options: Any,
    ) -> Json:
        """Options: path, traffic_class, priority, hold_priority, minimum, police, protect,
        protect_bandwidth, include, exclude, via, auto_bandwidth, match and load_share.

        With `back`, the bandwidth the other way, it is an LSP pair, and may have a `max_delay`.
        """
        body = _body(name=name, source=source, destination=destination, bandwidth=bandwidth)
        return self._call("POST", "/lsps", body | _body(**options), what_if=what_if)

    def add_lsps(
        self, lsps: Iterable[Mapping[str, Any]] | str | os.PathLike[str], *, what_if: bool = False
    ) -> Json:
        """Add many LSPs: from a file, or from mappings with the arguments of `add_lsp`.

        A refused LSP raises nothing, and is listed in the answer's `refused`.
        """
        if isinstance(lsps, str | os.PathLike):
            from experiments.scenario.lsps import read_lsps

            bodies = read_lsps(pathlib.Path(lsps))
        else:
            bodies = [_body(**each) for each in lsps]
        return self._call("POST", "/lsps/bulk", {"lsps": bodies}, what_if=what_if)

    def resize_lsp(self, name: str, bandwidth: Quantity, *, what_if: bool = False) -> Json:
        return self._call("PATCH", "/lsps", {"bandwidth": bandwidth}, name, what_if=what_if)

    def move_lsp(self, name: str, path: Sequence[str], *, what_if: bool = False) -> Json:
        return self._call("PATCH", "/lsps", {"path": path}, name, what_if=what_if)

    def delete_lsp(self, name: str, *, what_if: bool = False) -> Json:
        return self._call("DELETE", "/lsps", name=name, what_if=what_if)

    def requests(self) -> list[Json]:
        return self._get_list("/requests")

    def request(self, name: str) -> Json:
        return self._call("GET", "/requests", name=name)

    def add_request(
        self,
        name: str,
        source: str,
        destination: str,
        bandwidth: Quantity,
        *,
        what_if: bool = False,
        **options: Any,
    ) -> Json:
        """Options: those of `add_lsp` but match and load_share, and `lsp` for the LSPs to use."""
        body = _body(name=name, source=source, destination=destination, bandwidth=bandwidth)
        return self._call("POST", "/requests", body | _body(**options), what_if=what_if)

    def delete_request(self, name: str, *, what_if: bool = False) -> Json:
        return self._call("DELETE", "/requests", name=name, what_if=what_if)

    def links(self) -> list[Json]:
        return self._get_list("/links")

    def link_chart(self, link: int, **options: Any) -> Json:
        """A control chart of a link's load. Options: back, kind, subgroup and limit."""
        return self._call("GET", f"/links/{link}/chart", **options)

    def link_down(
        self,
        *routers: str,
        number: int | None = None,
        srlg: str | Sequence[str] | None = None,
        what_if: bool = False,
    ) -> Json:
        """Fail the links between two routers, one of them by `number`, or all of one router.

        Or else fail all the links of the shared-risk group `srlg`.
        """
        body = _body(between=routers or None, number=number, srlg=srlg)
        return self._call("POST", "/links/down", body, what_if=what_if)

    def link_up(
        self,
        *routers: str,
        number: int | None = None,
        srlg: str | Sequence[str] | None = None,
        what_if: bool = False,
    ) -> Json:
        body = _body(between=routers or None, number=number, srlg=srlg)
        return self._call("POST", "/links/up", body, what_if=what_if)

    def link_metric(
        self, a: str, b: str, metric: int | None = None, *, what_if: bool = False, **options: Any
    ) -> Json:
        """Change the metrics of the links between two routers.

        Options: te_metric, which may be "none", number and one_way.
        """
        body = _body(between=[a, b], metric=metric, **options)
        return self._call("POST", "/links/metric", body, what_if=what_if)

    def restart_router(self, name: str) -> Json:
        from mplslab.server.api.client import segment

        return self._call("POST", f"/routers/{segment(name)}/restart")

    def reconcile(self) -> Json:
        return self._call("POST", "/routers/reconcile")

    def load_tables(self, file: str | os.PathLike[str]) -> Json:
        """Replace all that the routers hold with the hand-written label tables in a file."""
        from experiments.scenario.reading.files import read_text

        text = read_text(pathlib.Path(file), fallback="cp1252")
        source = os.fsencode(file).decode(errors="replace")
        return self._call("PUT", "/routers/tables", {"text": text, "source": source})

    def unload_tables(self) -> Json:
        return self._call("DELETE", "/routers/tables")

    def application(self, *, after: int = 0) -> Json:
        """The state of the application of `up(controller=...)`, and its log `after` some lines."""
        return self._call("GET", "/application", after=after)

    def restart_application(self, file: str | os.PathLike[str] | None = None) -> Json:
        """Run the edited application, or another one, on empty tables."""
        path = None if file is None else str(pathlib.Path(file).absolute())
        return self._call("POST", "/application/restart", {"file": path})

    def switches(self) -> list[Json]:
        """Each router's datapath id, bridge, OpenFlow ports and host."""
        return self._get_list("/switches")

    def traffic(self) -> list[Json]:
        return self._get_list("/traffic")

    def start_traffic(self, on: str | None = None, **options: Any) -> Json:
        """Send on an LSP or a request, or unreserved from `source` to `destination`.

        Further options: name, rate, back, duration, protocol, traffic_class, payload, port and
        streams; for UDP a pattern, such as "poisson" or {"trace": FILE}; and for TCP a size.
        """
        if options.get("pattern") is not None:
            from mplslab.server.api import patterns

            options["pattern"] = patterns.to_send(options["pattern"], options.get("payload"))
        return self._call("POST", "/traffic", _body(on=on, **options))

    def wait_for_traffic(self, name: str) -> Json:
        while True:
            stream = self._call("GET", "/traffic", name=name)
            if not any(each["running"] for each in (stream, stream["back"]) if each):
                return stream
            time.sleep(_POLL_S)

    def stop_traffic(self, name: str) -> Json:
        return self._call("DELETE", "/traffic", name=name)

    def tables(self, router: str | None = None, *, raw: bool = False) -> list[Json]:
        """The tables that one router or all really hold. `raw` adds the routers' own listings."""
        return self._get_list("/tables", **_body(router=router, raw=raw))

    def sessions(self, router: str | None = None) -> list[Json]:
        """The RSVP-TE sessions of one router or of all."""
        return self._get_list("/sessions", **_body(router=router))

    def messages(self, lsp: str, limit: int = 100) -> Json:
        """The latest RSVP-TE messages of an LSP or a bypass."""
        return self._call("GET", "/messages", lsp=lsp, limit=limit)

    def neighbours(self, router: str | None = None) -> list[Json]:
        """The OSPF and LDP neighbours of one router or of all, under the policy ospf or ldp."""
        return self._get_list("/neighbours", **_body(router=router))

    def trace(
        self,
        name: str | None = None,
        *,
        source: str | None = None,
        destination: str | None = None,
        match: bool = False,
        protocol: str | None = None,
        port: int | None = None,
        dscp: int | str | None = None,
    ) -> Json:
        """Send a probe along an LSP or a request, or from a router to a host or an address.

        With `match`, it is a packet that the LSP's match takes. The other options set its header.
        """
        header = _body(match=match or None, protocol=protocol, port=port, dscp=dscp)
        where = _body(name=name, source=source, destination=destination)
        return self._call("POST", "/trace", where | header)

    def exec(
        self,
        node: str,
        command: Sequence[str],
        *,
        stdin: str = "",
        timeout: Quantity = 60,
        output: Callable[[str, bytes], None] | None = None,
    ) -> Json:
        """Run a command, given as a list of words, on a router or on a host such as h-A.

        `output("stdout" or "stderr", data)` is called with the output as it arrives, if given.
        """
        from mplslab.server.api import client

        body = _body(node=node, command=command, stdin=stdin, timeout=timeout)
        if output is None:
            return self._call("POST", "/exec", body)
        for line in client.lines(self._directory, "/exec/stream", body):
            if "status" in line:
                return line | {"stdout": "", "stderr": "", "truncated": False}
            if line["data"]:
                output(line["stream"], base64.b64decode(line["data"]))
        raise LabError(self._directory.why_no_answer())

    def _call(
        self, method: str, path: str, body: object = None, name: str | None = None, **query: Any
    ) -> Json:
        from mplslab.server.api import client

        if name is not None:
            path += f"/{client.segment(name)}"
        answer: Json = client.call(self._directory, method, path, body, **query)
        return answer

    def _get_list(self, path: str, **query: Any) -> list[Json]:
        from mplslab.server.api import client

        answer: list[Json] = client.call(self._directory, "GET", path, **query)
        return answer


def _body(**fields: Any) -> Json:
    names = {"source": "from", "destination": "to", "traffic_class": "class"}
    given = {names.get(key, key): value for key, value in fields.items() if value is not None}
    if "class" in given:
        given["class"] = getattr(given["class"], "value", given["class"])
    return given


def _serve_api(directory: "LabDirectory", new_network: bool, startup: "Startup") -> None:
    from mplslab.server.api.server import serve  # Only the controller's process needs FastAPI.

    package = sys.modules["mplslab"]  # It imports this module, so we cannot import it.
    serve(directory, new_network, startup, package.__version__)
