"""The streams of a live lab, by name: those that run, and the last reports of the finished."""

from typing import Generic, Protocol, TypeVar

from controllers.errors import InputError, unknown
from experiments.live.rig import TrafficReport
from testbed.streams import Stream

MOST_RUNNING = 64
MOST_FINISHED = 100


class Running(Protocol):
    name: str
    stream: Stream

    def report(self, running: bool) -> TrafficReport: ...


R = TypeVar("R", bound=Running)


class Roster(Generic[R]):
    """Its owner keeps other threads out."""

    def __init__(self) -> None:
        self.running: dict[str, R] = {}
        self._finished: dict[str, TrafficReport] = {}
        self._order: list[str] = []

    def add(self, new: R) -> None:
        if new.name in self.running:
            raise InputError(f"a stream called {new.name!r} is running already")
        if len(self.running) >= MOST_RUNNING:
            raise InputError(f"a lab carries up to {MOST_RUNNING} streams at once; stop one first")
        address, port = new.stream.address, new.stream.port
        for other in self.running.values():
            if (other.stream.address, other.stream.port) == (address, port):
                raise InputError(f"stream {other.name!r} is using port {port} of {address}")
        if new.name in self._finished:
            self.forget(new.name)
        self.running[new.name] = new
        self._order.append(new.name)

    def find(self, name: str) -> R | None:
        """None for a stream that has finished."""
        if name not in self._order:
            raise InputError(unknown("stream", name, self._order))
        return self.running.get(name)

    def finish(self, name: str) -> None:
        self._finished[name] = self.running.pop(name).report(running=False)
        if len(self._finished) > MOST_FINISHED:
            self.forget(next(iter(self._finished)))

    def forget(self, name: str) -> None:
        self.running.pop(name, None)
        self._finished.pop(name, None)
        self._order.remove(name)

    def reports(self) -> list[TrafficReport]:
        return [
            self._finished.get(name) or self.running[name].report(running=True)
            for name in self._order
        ]
