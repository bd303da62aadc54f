"""Auto-bandwidth: resize each LSP that asks for it to the highest rate measured in its interval."""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

from controllers.lsp import AutoBandwidth, Request
from controllers.measurement.entry_rates import READING_S, EntryReading, ReadEntries
from controllers.policy import Notification, Reject
from controllers.te.engine import Engine
from controllers.te.lsp_traffic import LspTraffic
from controllers.te.notifications import Listener
from controllers.te.requests import RequestTable
from controllers.units import format_rate

STEP_BPS = 1000
"""A measured rate is rounded up to a multiple of this, to become a reservation."""

_INSTANT_S = 1e-6

Resize = Callable[[str, int, str, Callable[[Reject | None], None]], None]
"""Is given an LSP, its new size, the reason, and a function to call with any refusal."""


@dataclass
class Adjustment:
    """Where one LSP is in its interval. `since` is when the LSP was set up."""

    rule: AutoBandwidth
    since: float
    due: float
    peak_bps: int | None = None
    overflows: int = 0
    """How many readings in a row were above the threshold."""
    waiting: bool = False
    """Whether the routers have yet to answer a resize."""
    resizes: int = 0
    refusals: int = 0
    refused_bps: int | None = None
    refusal: str | None = None
    """Why the last resize was refused, as long as the LSP still needs it."""


class AutoBandwidthControl:
    def __init__(
        self, engine: Engine, requests: RequestTable, listener: Listener, resize: Resize
    ) -> None:
        self.traffic = LspTraffic(engine)
        self.reading_s = READING_S
        """How often the traffic is read."""
        self._adjustments: dict[str, Adjustment] = {}
        self._watched: tuple[object, frozenset[str]] | None = None
        self._engine = engine
        self._requests = requests
        self._listener = listener
        self._resize = resize
        self._shared: Collection[str] = ()
        self._edge_routers: frozenset[str] = frozenset()
        self._tell_shared: Callable[[LspTraffic, float], None] | None = None

    def also_measure(
        self, lsps: Collection[str], tell: Callable[[LspTraffic, float], None]
    ) -> None:
        """Have the traffic of shared LSPs read too. Their owner keeps `lsps` up to date.

        `tell` gets each reading and its length, and does its own resizing.
        """
        measurement = self._engine.controls.measurement
        assert measurement
        self._shared, self._tell_shared = lsps, tell
        self.reading_s = max(READING_S, measurement.interval_s)
        self._edge_routers = frozenset(self._engine.topology.edge_routers)

    @property
    def is_measuring(self) -> bool:
        return bool(self._shared or self.adjustments)

    def start(self, *names: str) -> None:
        """Begin the first interval of those of these LSPs that have auto-bandwidth."""
        engine = self._engine
        for name in names if engine.policy.labelled else ():
            record = engine.admitted[name]
            if (rule := record.request.constraints.auto_bandwidth) and record.role != "shared":
                self._adjustments[name] = Adjustment(rule, engine.now, engine.now + rule.interval_s)
                self.reading_s = min(self.reading_s, READING_S, rule.interval_s)

    @property
    def adjustments(self) -> dict[str, Adjustment]:
        """The LSPs that have auto-bandwidth now."""
        if self._adjustments:
            self._adjustments = {
                n: each for n, each in self._adjustments.items() if self._exists(n)
            }
        return self._adjustments

    def state(self, name: str) -> Adjustment | None:
        return self._adjustments.get(name) if self._exists(name) else None

    def measure(self, read: ReadEntries) -> None:
        """Take in the new readings of the LSPs with auto-bandwidth, and make the resizes due."""
        if self.is_measuring:
            routers = self._edge_routers  # Shared LSPs are too many to look through at each step.
            if self.adjustments:
                routers |= self.traffic.routers_for(self._adjustments)
            self._measured(read(routers, self.reading_s), math.inf)

    def measure_all(self, read: ReadEntries, most: int) -> None:
        """As `measure`, but of every LSP, and with at most so many resizes."""
        engine = self._engine
        state = engine.ted.version, len(engine.signalling.ftn.chains)
        if self._watched is None or self._watched[0] != state:
            names = engine.admitted if engine.policy.labelled else ()
            self._watched = state, self.traffic.routers_for(names)
        self._measured(read(self._watched[1], self.reading_s), most)

    def _measured(self, readings: Sequence[EntryReading], most: float) -> None:
        engine, adjustments = self._engine, self.adjustments
        for reading in readings:
            self.traffic.add(reading)
            for name, state in adjustments.items():
                if engine.now - state.since + _INSTANT_S >= reading.seconds:
                    self._note_rate(name, state)
        if readings and self._tell_shared:
            self._tell_shared(self.traffic, readings[-1].seconds)
        due = [name for name, state in adjustments.items() if self._is_due(name, state)]
        for name in sorted(due, key=self._turn):
            if name in engine.ted.lsps:  # If not, an earlier LSP of this loop has preempted it.
                most -= self._adjust(name, adjustments[name])
            if most <= 0:
                break
        if readings:
            self._listener.traffic_measured()

    def _rule(self, name: str) -> AutoBandwidth:
        return self._adjustments[name].rule

    def _exists(self, name: str) -> bool:
        record = self._engine.admitted.get(name)
        return record is not None and record.request.constraints.auto_bandwidth is not None

    def _note_rate(self, name: str, state: Adjustment) -> None:
        if name not in self._engine.ted.lsps or (rate := self.traffic.rate_bps(name)) is None:
            return
        state.peak_bps = max(rate, state.peak_bps or 0)
        present = self._engine.admitted[name].request.needed_bps
        wanted = self._size_for(name, rate)
        overflows = wanted > present and self._differs(name, present, wanted)
        state.overflows = state.overflows + 1 if overflows else 0

    def _is_due(self, name: str, state: Adjustment) -> bool:
        rule, now = self._rule(name), self._engine.now
        if name not in self._engine.ted.lsps:  # It keeps its size, and starts again when it is up.
            state.due, state.peak_bps, state.overflows = now + rule.interval_s, None, 0
        if state.waiting or state.peak_bps is None:
            return False
        return now + _INSTANT_S >= state.due or state.overflows >= (rule.overflow or math.inf)

    def _turn(self, name: str) -> tuple[bool, bool, int]:
        """LSPs that shrink go first, since others may need what they free.

        But one that has waited for a whole interval waits no longer.
        """
        request, state = self._engine.admitted[name].request, self._adjustments[name]
        grows = self._size_for(name, state.peak_bps or 0) > request.bandwidth_bps
        return self._engine.now < state.due + state.rule.interval_s, grows, request.priority

    def _size_for(self, name: str, rate_bps: int) -> int:
        """The reservation for a rate. What was promised to requests comes before the maximum."""
        record, rule = self._engine.admitted[name], self._rule(name)
        size = max(STEP_BPS * math.ceil(rate_bps / STEP_BPS), rule.minimum_bps)
        if record.request.two_way:  # A pair needs some bandwidth each way.
            size = max(size, STEP_BPS)
        if rule.maximum_bps is not None:
            size = min(size, rule.maximum_bps)
        promised = self._requests.used_bps(name) if record.role == "configured" else 0
        return max(size, promised, record.request.minimum_bps or 0)

    def _differs(self, name: str, present_bps: int, wanted_bps: int) -> bool:
        change = abs(wanted_bps - present_bps)
        return change > 0 and change >= self._rule(name).threshold * present_bps

    def _adjust(self, name: str, state: Adjustment) -> bool:
        """End an LSP's interval, and return whether it has asked for another size."""
        rule, now, peak = self._rule(name), self._engine.now, state.peak_bps or 0
        early = now + _INSTANT_S < state.due
        on_time = not early and now < state.due + rule.interval_s
        state.due = (state.due if on_time else now) + rule.interval_s
        state.peak_bps, state.overflows = None, 0
        old, wanted = self._engine.admitted[name].request, self._size_for(name, peak)
        present = old.needed_bps
        outside = not rule.minimum_bps <= present <= (rule.maximum_bps or math.inf)
        if not (self._differs(name, present, wanted) or (outside and wanted != present)):
            state.refused_bps = state.refusal = None
            return False
        why = f"auto-bandwidth measured {format_rate(peak)}" + " in an overflow" * early
        state.waiting = True
        finish = partial(self._finish, old, wanted, why)
        resize = partial(self._resize, name, wanted, why, finish)
        if failure := self._engine.tolerating_policy_errors(resize):
            finish(failure)
        return True

    def _finish(self, old: Request, size_bps: int, why: str, refusal: Reject | None) -> None:
        name, engine = old.name, self._engine
        if not self._exists(name):  # It was released before the routers answered.
            return
        state, is_configured = self._adjustments[name], engine.admitted[name].role == "configured"
        state.waiting = False
        if refusal is None:
            state.resizes += 1
            state.refused_bps = state.refusal = None
            if not is_configured:
                self._follow(name, size_bps - old.needed_bps, why)
            return
        state.refusals += 1
        state.refusal = refusal.reason
        if state.refused_bps is not None and not self._differs(name, state.refused_bps, size_bps):
            return  # It has been reported already.
        state.refused_bps, held = size_bps, engine.ted.lsps.get(name)
        why = f"{why} and asked for {format_rate(size_bps)}, but {refusal.reason}"
        if is_configured:
            self._listener.lsp(Notification("not resized", name, held.path if held else None, why))
        else:
            self._requests.tell("not resized", self._requests.on_lsp(name)[0].name, why)

    def _follow(self, lsp: str, change_bps: int, why: str) -> None:
        """The request that an LSP was made for now holds what the LSP does."""
        (request,) = self._requests.on_lsp(lsp)
        size = request.bandwidth_bps + change_bps
        for way in replace(request, bandwidth_bps=size).ways:
            self._requests.enter(replace(self._requests[way.name], request=way))
        self._requests.tell("resized", request.name, f"to {format_rate(size)}, {why}")
