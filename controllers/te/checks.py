"""Check, on what is measured, that a decision had the effect that it was meant to have.

A request is given a path so that its packets arrive, and within its delay limit if it has one. So
the first whole reading after it was placed or moved must show no drops in its class on that path,
and no more delay than is permitted.
"""

from controllers.lsp import Request
from controllers.measurement.monitor import Monitor
from controllers.te.notifications import Listener, TeCounters
from controllers.te.requests import RequestTable
from controllers.topology import Arc, Path
from controllers.units import count, format_time

_MOST_NAMED = 3


class DecisionChecks:
    def __init__(
        self, requests: RequestTable, monitor: Monitor, counters: TeCounters, listener: Listener
    ) -> None:
        self._requests = requests
        self._monitor = monitor
        self._counters = counters
        self._listener = listener
        self._new: dict[str, None] = {}
        """The requests that got their path during the present polling round."""
        self._due: dict[str, None] = {}
        requests.on_new_path = self._decided

    def measured(self) -> None:
        """Call this when the monitor has taken in new readings."""
        due, self._due, self._new = self._due, self._new, {}
        failed: dict[tuple[Arc, str], list[str]] = {}
        for name in due:
            if name in self._requests and (paths := self._requests.paths(name)):
                request = self._requests[name].request
                if request.bandwidth_bps and all(self._is_measured(path) for path, _ in paths):
                    self._counters.checks += 1
                    faults = (self._fault(request, path) for path, _ in paths)
                    if fault := next(filter(None, faults), None):
                        self._counters.failed_checks += 1
                        failed.setdefault(fault, []).append(name)
        for (arc, why), names in failed.items():
            some = ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)
            self._listener.signal(arc, f"the check of the new path of {some} failed: {why}")

    def _decided(self, name: str) -> None:
        self._due.pop(name, None)
        self._new[name] = None

    def _is_measured(self, path: Path) -> bool:
        return all(map(self._monitor.knows, path))

    def _fault(self, request: Request, path: Path) -> tuple[Arc, str] | None:
        """The link that is most to blame, and what is wrong."""
        kind = request.traffic_class
        queues = [(arc, self._monitor.queue(arc, kind)) for arc in path]
        arc, worst = max(queues, key=lambda each: each[1].drops)
        if worst.drops:
            return arc, f"the queue of {kind.value} dropped {count(worst.drops, 'packet')}"
        limit_s, delay_s = request.max_delay_s, sum(queue.delay_s for _, queue in queues)
        if limit_s is None or round(delay_s, 9) <= limit_s:
            return None
        arc, _ = max(queues, key=lambda each: each[1].delay_s - each[0].delay_s)
        measured = format_time(round(delay_s, 4))
        return arc, f"the path takes {measured}, and {format_time(limit_s)} is permitted"
