"""What a switch says that it holds, in a form that can be compared with what it was sent."""

from collections.abc import Iterable
from ipaddress import IPv4Network
from typing import Any

from os_ken.ofproto import ofproto_v1_3_parser as parser

from controllers.dataplanes.differences import match_for
from controllers.dataplanes.openflow.encoded import encode
from controllers.dataplanes.openflow.rules import Message
from controllers.topology import Topology

Place = tuple[int, int, frozenset[tuple[str, object]]]
"""A rule's table, priority and match. No two rules of a switch have the same."""


def place(rule: Any) -> Place:
    """Of a rule that is listed, or of the message that makes it. So are the contents below."""
    return rule.table_id, rule.priority, frozenset(rule.match.items())


def rule_contents(rule: Any) -> object:
    return rule.idle_timeout, rule.hard_timeout, encode(rule.instructions)


def group_contents(group: Any) -> object:
    buckets = [(b.watch_port, b.watch_group, encode(b.actions)) for b in group.buckets]
    return group.type, buckets


def meter_contents(meter: Any) -> object:
    return meter.flags, [(band.type, band.rate, band.burst_size) for band in meter.bands]


def group_of(rule: Any) -> int | None:
    actions = (action for step in rule.instructions for action in getattr(step, "actions", ()))
    return next((a.group_id for a in actions if isinstance(a, parser.OFPActionGroup)), None)


def meter_of(rule: Any) -> int | None:
    steps = (step for step in rule.instructions if isinstance(step, parser.OFPInstructionMeter))
    return next((step.meter_id for step in steps), None)


def describe(rule: Any, topology: Topology) -> str:
    """Name a rule that no entry accounts for."""
    fields = dict(rule.match.items())
    if "mpls_label" in fields:
        return f"label {fields['mpls_label']}"
    if target := fields.get("ipv4_dst"):
        text = "/".join(target) if isinstance(target, tuple) else target
        try:
            return str(match_for(IPv4Network(text), topology) or f"a rule for {text}")
        except ValueError:  # OpenFlow allows any mask.
            return f"a rule for {text}"
    matched = ", ".join(f"{name}={value}" for name, value in fields.items()) or "all packets"
    return f"a rule for {matched} in table {rule.table_id}"


class Listing:
    """From the replies to `Rules.dump`."""

    def __init__(self, replies: Iterable[Message]) -> None:
        self.rules: dict[Place, Any] = {}
        self.groups: dict[int, object] = {}
        self.meters: dict[int, object] = {}
        for reply in replies:
            for item in reply.body:
                if isinstance(reply, parser.OFPFlowStatsReply):
                    self.rules[place(item)] = item
                elif isinstance(reply, parser.OFPGroupDescStatsReply):
                    self.groups[item.group_id] = group_contents(item)
                else:
                    self.meters[item.meter_id] = meter_contents(item)
