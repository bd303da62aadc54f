"""The `flows` of a scenario."""

from collections import Counter
from typing import Annotated

from pydantic import Field

from controllers.errors import unknown
from controllers.lsp import Request, TrafficClass
from controllers.tables import Fec
from controllers.topology import Topology
from controllers.units import format_rate, format_time
from experiments.files.fields import FieldError, Name, Rate, Section, Time, one_of
from experiments.scenario import Flow
from testbed.streams import FEWEST_PACKETS, TCP_PAYLOAD, UDP_OVERHEAD

MAX_FLOWS = 60_000
MIN_PAYLOAD, MAX_PAYLOAD = 100, 1472
SHORTEST_FLOW_S = 0.1
_FIRST_PORT = 5001
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class FlowSection(Section):
    name: Name
    source: Name = Field(alias="from")
    destination: Name = Field(alias="to")
    rate: Annotated[Rate, Field(gt=0)] | None = None
    reserve: Rate | None = None
    start: Time = 0.0
    stop: Time | None = None
    traffic_class: Annotated[
        TrafficClass, one_of("class", {kind.value: kind for kind in TrafficClass})
    ] = Field(TrafficClass.BE, alias="class")
    priority: Annotated[int, Field(ge=0, le=7)] = 7
    protect: bool = False
    protocol: Annotated[str, one_of("protocol", {"udp": "udp", "tcp": "tcp"})] = "udp"
    payload: Annotated[int, Field(ge=MIN_PAYLOAD, le=MAX_PAYLOAD)] | None = None
    path: list[Name] | None = None


def build_flows(
    sections: list[FlowSection], topology: Topology, duration_s: float, scale: float
) -> tuple[Flow, ...]:
    """The flows in order of admission. Raises `FieldError`."""
    if not 0 < len(sections) <= MAX_FLOWS:
        raise FieldError(f"`flows` must list from 1 to {MAX_FLOWS:,} flows")
    flows: dict[str, Flow] = {}
    arriving: Counter[str] = Counter()
    for index, section in enumerate(sections):
        if section.name in flows:
            raise FieldError(f"the flow name {section.name!r} is repeated", index, "name")
        arriving[section.destination] += 1
        fec = Fec(section.destination, arriving[section.destination])
        try:
            _check_route(section, topology)
            flows[section.name] = _build(section, index, fec, duration_s, scale)
        except FieldError as error:
            raise FieldError(f"flow {section.name}: {error}", index, *error.place) from None
    return tuple(sorted(flows.values(), key=lambda flow: flow.start_s))


def _check_route(section: FlowSection, topology: Topology) -> None:
    for key, name in (("from", section.source), ("to", section.destination)):
        if name not in topology.routers:
            raise FieldError(unknown("router", name, topology.routers), key)
        if not topology.routers[name].edge:
            raise FieldError(f"{name} is a core router, with no host to send or receive", key)
    if section.source == section.destination:
        raise FieldError(f"it starts and ends at {section.source}", "to")
    if section.path is not None and (
        fault := topology.route_fault(section.path, section.source, section.destination)
    ):
        raise FieldError(fault, "path")


def _build(section: FlowSection, index: int, fec: Fec, duration_s: float, scale: float) -> Flow:
    stop = duration_s if section.stop is None else section.stop
    if stop > duration_s or section.start >= duration_s:
        key = "stop" if stop > duration_s else "start"
        raise FieldError(f"`{key}` must come within the duration, {format_time(duration_s)}", key)
    if round(stop - section.start, 9) < SHORTEST_FLOW_S:
        raise FieldError(f"it must stop at least {SHORTEST_FLOW_S} s after it starts", "stop")
    request = Request(
        name=section.name,
        source=section.source,
        destination=section.destination,
        bandwidth_bps=(section.rate or 0) if section.reserve is None else section.reserve,
        traffic_class=section.traffic_class,
        priority=section.priority,
        protect=section.protect,
        explicit_path=None if section.path is None else tuple(section.path),
    )
    tcp = section.protocol == "tcp"
    if tcp and section.payload:
        raise FieldError("`payload` is for UDP; TCP fills its segments", "payload")
    phase = index * _GOLDEN_RATIO % 1  # Equal steps would bring a rhythm of their own.
    payload = TCP_PAYLOAD if tcp else _udp_payload(section, phase, scale, stop - section.start)
    port = _FIRST_PORT + index
    return Flow(request, fec, section.rate, section.start, stop, tcp, payload, port, phase)


def _udp_payload(section: FlowSection, phase: float, scale: float, seconds: float) -> int:
    """The given payload, or one of 800 to 1000 bytes that differs from flow to flow.

    Flows with equal packet spacing keep their order at a full queue, and the same one then takes
    nearly all of the loss. Slow flows get small packets, so that there are enough to measure.
    """
    if section.rate is None:
        raise FieldError("`rate` is missing; only a TCP flow may go without")
    bytes_per_s = section.rate / scale / 8
    enough = max(20, 2 * FEWEST_PACKETS / seconds)
    largest = max(MIN_PAYLOAD * 5 // 4, min(1000, int(bytes_per_s / enough) - UDP_OVERHEAD))
    payload = section.payload or round(largest * (1 - 0.2 * phase))
    least = (payload + UDP_OVERHEAD) * max(1, FEWEST_PACKETS / seconds)
    if bytes_per_s < least:
        raise FieldError(
            f"iperf sends at least a packet a second, and {FEWEST_PACKETS} in all; "
            f"here that takes {format_rate(8 * least * scale)}",
            "rate",
        )
    return payload
