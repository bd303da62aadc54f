"""Capture one link of a live lab, with tcpdump at one of its ends."""

import base64
import os
import re
import select
import signal
import struct
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from controllers.addressing import router_mac
from controllers.errors import InputError, LabError, unknown
from controllers.units import count
from experiments.scenario.reading.names import tidy_name
from mplslab.lab import Lab
from mplslab.server.api import client
from mplslab.server.directory import LabDirectory
from testbed.backend import LONGEST_S
from testbed.sandbox.ownership import hand_over

# The shell first prints its process id, so that we can send tcpdump SIGINT and get its counts.
_TCPDUMP = ["sh", "-c", 'echo $$ >&2; exec "$@"', "sh", "tcpdump"]
_OPTIONS = ["-n", "-p", "--immediate-mode", "-s", "2048", "-B", "16384"]
_FILE_HEADER_BYTES = 24
_RECORD = struct.Struct("=8xI4x")
_ETHERNET = re.compile(rb"(?m)^(\S+) (02:\S+) > \S+, ethertype .*?, length (\d+): ")
_DROPPED = re.compile(r"(\d+) packets? dropped by kernel")
_CAPTURED = re.compile(r"(\d+) packets? captured")


@dataclass(frozen=True)
class CaptureOptions:
    """With no `file`, the capture goes to standard output. `text` means lines and not pcap."""

    file: Path | None
    text: bool
    overwrite: bool
    packets: int | None
    seconds: float | None
    expression: str | None


def capture(
    name: str | None, ends: Sequence[str], number: int | None, options: CaptureOptions
) -> None:
    lab = Lab(name)
    if lab.status()["simulated"]:
        raise InputError(
            "the sim dataplane sends no packets, so there is nothing to capture; start the lab "
            "with --dataplane openflow or kernel"
        )
    routers = [router["name"] for router in lab.topology()["routers"]]
    a, b = map(tidy_name, ends)
    link = _link(lab, routers, a, b, number)
    if options.file and options.file.is_file() and not options.overwrite:
        raise InputError(f"{options.file} exists; choose another name, or replace it with --force")
    arrows = {router_mac(routers.index(x) + 1): f"{x}->{y}" for x, y in ((a, b), (b, a))}
    for router in (a, b):  # A failed link is down at one end, where tcpdump would not start.
        tcpdump = _Tcpdump(name, router, link, options, arrows)
        if tcpdump.run() or "not up" not in tcpdump.stderr:
            break
    tcpdump.report()


def _link(lab: Lab, routers: list[str], a: str, b: str, number: int | None) -> int:
    for name in (a, b):
        if name not in routers:
            raise InputError(unknown("router", name, routers))
    links = [int(arc["link"]) for arc in lab.links() if (arc["from"], arc["to"]) == (a, b)]
    if not links:
        raise InputError(f"there is no link between {a} and {b}")
    if number is None and len(links) > 1:
        raise InputError(f"{len(links)} links join {a} and {b}; choose one with --number")
    if number is not None and not 1 <= number <= len(links):
        raise InputError(f"the links between {a} and {b} are numbered 1 to {len(links)}")
    return links[(number or 1) - 1]


class _Tcpdump:
    """`arrows` has the text for a packet's direction, such as A->B, by its sender's MAC."""

    def __init__(
        self,
        lab: str | None,
        router: str,
        link: int,
        options: CaptureOptions,
        arrows: dict[str, str],
    ) -> None:
        self.stderr = ""
        self._lab = lab
        self._router = router
        self._link = link
        self._options = options
        self._arrows = arrows
        self._stop = threading.Event()
        self._listening = False
        self._status: int | None = None
        self._pending = bytearray()
        self._has_header = False

    def run(self) -> bool:
        """Capture until the end, and return whether tcpdump started to listen."""
        body = {"node": self._router, "command": self._command(), "timeout": LONGEST_S}
        stream = client.lines(LabDirectory.named(self._lab), "/exec/stream", body)
        output: BinaryIO | None = None
        with ExitStack() as stack:
            stack.enter_context(self._interruptible())
            for line in stack.enter_context(closing(stream)):
                if "status" in line:
                    self._status = line["status"]
                    break
                data = base64.b64decode(line["data"])
                if line["stream"] == "stderr":
                    self.stderr += data.decode(errors="replace")
                else:
                    self._pending += data
                if output is None and "listening on" in self.stderr:
                    output = stack.enter_context(_opened(self._options))
                    self._begin()
                if output and not self._write_out(output):
                    break
        return self._listening

    def report(self) -> None:
        if self._status:
            complaint = self.stderr.strip().partition("\n")[2].splitlines() or ["it was killed"]
            complaint = [line for line in complaint if line.startswith("tcpdump:")] or complaint
            wrong = self._options.expression and not self._listening and "not up" not in self.stderr
            raise (InputError if wrong else LabError)(f"the capture failed: {complaint[-1]}")
        if captured := _CAPTURED.search(self.stderr):
            where = f" in {self._options.file}" * bool(self._options.file)
            print(f"Captured {count(int(captured[1]), 'packet')}{where}.", file=sys.stderr)
        if (dropped := _DROPPED.search(self.stderr)) and int(dropped[1]):
            missed = count(int(dropped[1]), "packet")
            print(f"Warning: the capture fell behind, and missed {missed}.", file=sys.stderr)

    def _command(self) -> list[str]:
        options = self._options
        form = ["-l", "-e"] if options.text else ["-U", "-w", "-"]
        limit = ["-c", str(options.packets)] if options.packets else []
        wanted = ["--", options.expression] if options.expression else []
        return [*_TCPDUMP, *_OPTIONS, *form, *limit, "-i", f"link{self._link}", *wanted]

    def _begin(self) -> None:
        self._listening = True
        threading.Thread(target=self._finish, daemon=True).start()
        message = f"Capturing link {self._link} at {self._router}, both ways. Ctrl-C ends it."
        print(message, file=sys.stderr, flush=True)

    def _finish(self) -> None:
        self._stop.wait(self._options.seconds)
        if self._status is None:
            with suppress(LabError):  # `run` reports a lab that has failed.
                process = self.stderr.partition("\n")[0]
                Lab(self._lab).exec(self._router, ["sh", "-c", 'kill -INT "$0"', process])

    @contextmanager
    def _interruptible(self) -> Iterator[None]:
        """The first Ctrl-C waits for the packets already captured. A second does not wait."""

        def interrupt(*_: object) -> None:
            if self._stop.is_set() or not self._listening:
                raise KeyboardInterrupt
            self._stop.set()

        before = signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, before)
            self._status = self._status or 0
            self._stop.set()

    def _write_out(self, output: BinaryIO) -> bool:
        """Write only whole packets, so a file is always valid. False if the reader has gone."""
        data = self._whole_lines() if self._options.text else self._whole_records()
        try:
            while data:
                data = data[os.write(output.fileno(), data) :]
        except BrokenPipeError:
            return False
        except OSError as error:
            raise LabError(f"cannot write the capture: {error.strerror}") from None
        broken = select.poll()
        broken.register(output, 0)
        return not broken.poll(0)

    def _whole_lines(self) -> bytes:
        def direction(found: re.Match[bytes]) -> bytes:
            arrow = self._arrows.get(found[2].decode())
            return b"%s %s %4s B " % (found[1], arrow.encode(), found[3]) if arrow else found[0]

        return _ETHERNET.sub(direction, self._take(self._pending.rfind(b"\n") + 1))

    def _whole_records(self) -> bytes:
        end = 0 if self._has_header else _FILE_HEADER_BYTES
        if end > len(self._pending):
            return b""
        self._has_header = True
        while end + _RECORD.size <= len(self._pending):
            after = end + _RECORD.size + _RECORD.unpack_from(self._pending, end)[0]
            if after > len(self._pending):
                break
            end = after
        return self._take(end)

    def _take(self, size: int) -> bytes:
        taken = bytes(self._pending[:size])
        del self._pending[:size]
        return taken


@contextmanager
def _opened(options: CaptureOptions) -> Iterator[BinaryIO]:
    if (path := options.file) is None:
        sys.stdout.flush()
        yield sys.stdout.buffer
        return
    new = not path.exists()
    try:
        file = path.open("xb" if new else "wb")  # An existing path may be a named pipe.
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    with file:
        if new:
            hand_over(path)
        yield file
