"""Counters and policers as tc filters, in a form that can be compared with what the kernel lists.

A filter's handle, and the index of its counter, are its label or its FEC's address. A policer's
index is its number plus one. So nothing has to be remembered from one controller to the next.
"""

import socket
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from ipaddress import IPv4Address
from typing import Any

from controllers.addressing import Addressing
from controllers.dataplanes.kernel import tc
from controllers.dataplanes.kernel.block import INGRESS_BLOCK, UNCOUNTED_BYTES
from controllers.dataplanes.policing import Bucket, policer_of
from controllers.tables import Entry, Fec, Label, Match

_IPV4, _MPLS = 0x0800, 0x8847
LABELS, FECS = 1 << 16 | socket.htons(_MPLS), 2 << 16 | socket.htons(_IPV4)
"""The two sets of filters, each as a priority and a protocol."""

_ONE_ADDRESS = 0xFFFFFFFF
_TICKS_PER_S = 10**9 // 64
_ETHERNET = 1
_KEYS = ("TCA_FLOWER_KEY_MPLS_LABEL", "TCA_FLOWER_KEY_IPV4_DST", "TCA_FLOWER_KEY_IPV4_DST_MASK")

Action = tuple[str, int]
"""A kind and an index. Filters that name the same action share it."""

Settings = Mapping[str, int]


@dataclass(frozen=True)
class Place:
    """With a `handle` of 0, it is a whole set of filters."""

    info: int
    handle: int
    chain: int = 0


@dataclass(frozen=True)
class Filter:
    keys: tuple[tuple[str, int], ...]
    actions: tuple[Action, ...]


def place(match: Match, addresses: Addressing) -> Place | None:
    if isinstance(match, Label):
        return Place(LABELS, match.value)
    if isinstance(match, Fec):
        return Place(FECS, int(IPv4Address(addresses.fec_address(match))))
    return None


def filter_for(entry: Entry, at: Place, counting: bool) -> Filter | None:
    """The counter comes first, since a switch too counts what its meter then drops."""
    actions = [("gact", at.handle)] if counting else []
    if (number := policer_of(entry)) is not None:
        actions.append(("police", number + 1))
    values = (at.handle, None, None) if at.info == LABELS else (None, at.handle, _ONE_ADDRESS)
    return Filter(_keys(values), tuple(actions)) if actions else None


def settings(action: Action, rates: Mapping[int, float]) -> Settings:
    kind, index = action
    if kind == "gact":
        return {"action": tc.CONTINUE}
    bucket = Bucket.for_rate(rates[index - 1])
    return {
        "action": tc.DROP,
        "rate": min(125 * bucket.rate_kbps, 0xFFFFFFFF),
        "burst": _TICKS_PER_S * bucket.burst_kb // bucket.rate_kbps,
        "mtu": 0xFFFF,
        "rate_overhead": UNCOUNTED_BYTES,
    }


def selector(at: Place) -> Any:
    """The message that names a filter."""
    message = tc.FilterMessage()
    message.update(index=tc.IN_BLOCK, parent=INGRESS_BLOCK, info=at.info, handle=at.handle)
    message["attrs"] = [["TCA_CHAIN", at.chain]] if at.info else []
    return message


def filter_message(at: Place, made: Filter, rates: Mapping[int, float]) -> Any:
    options = [
        ("TCA_FLOWER_KEY_ETH_TYPE", socket.ntohs(at.info & 0xFFFF)),
        *made.keys,
        ("TCA_FLOWER_ACT", _actions(made.actions, rates)),
    ]
    message = selector(at)
    message["attrs"] += [["TCA_KIND", "flower"], ["TCA_OPTIONS", {"attrs": options}]]
    return message


def action_message(action: Action, rates: Mapping[int, float]) -> Any:
    message = tc.ActionMessage()
    message["attrs"] = [["TCA_ACT_TAB", _actions([action], rates)]]
    return message


def from_messages(messages: Iterable[Any]) -> tuple[dict[Place, Filter], dict[Action, Settings]]:
    """The filters in the kernel's dump, and their actions. A foreign set counts as one filter."""
    found: dict[Place, Filter] = {}
    actions: dict[Action, Settings] = {}
    for message in messages:
        info, chain = message["info"], message.get_attr("TCA_CHAIN")
        if chain or info not in (LABELS, FECS) or message.get_attr("TCA_KIND") != "flower":
            found[Place(info, 0, chain)] = Filter((), ())
        elif message["handle"]:
            options = message.get_attr("TCA_OPTIONS")
            listed = options.get_attr("TCA_FLOWER_ACT")
            own = dict(_action(item[1]) for item in (listed["attrs"] if listed else ()))
            keys = _keys(map(options.get_attr, _KEYS))
            found[Place(info, message["handle"])] = Filter(keys, tuple(own))
            actions |= own
    return found, actions


def _keys(values: Iterable[int | None]) -> tuple[tuple[str, int], ...]:
    return tuple((key, v) for key, v in zip(_KEYS, values, strict=True) if v is not None)


def _actions(actions: Iterable[Action], rates: Mapping[int, float]) -> dict[str, Any]:
    listed = []
    for order, (kind, index) in enumerate(actions, start=1):
        fields = {"index": index, **settings((kind, index), rates)}
        options: list[tuple[str, object]] = [("TCA_GACT_PARMS", fields)]
        if kind == "police":
            # The kernel insists on a table of rates, but ignores it once told the link layer.
            fields |= {"rate_cell_log": 3, "rate___reserved": _ETHERNET}
            options = [("TCA_POLICE_TBF", fields), ("TCA_POLICE_RATE", bytes(1024))]
        parts = [("TCA_ACT_KIND", kind), ("TCA_ACT_OPTIONS", {"attrs": options})]
        listed.append((f"TCA_ACT_PRIO_{order}", {"attrs": parts}))
    return {"attrs": listed}


def _action(listed: Any) -> tuple[Action, Settings]:
    kind, options = listed.get_attr("TCA_ACT_KIND"), listed.get_attr("TCA_ACT_OPTIONS")
    if kind not in ("gact", "police"):
        return (kind, 0), {}
    fields = options.get_attr("TCA_GACT_PARMS" if kind == "gact" else "TCA_POLICE_TBF")
    names = ["action"] if kind == "gact" else ["action", "rate", "burst", "mtu", "rate_overhead"]
    return (kind, fields["index"]), {name: fields[name] for name in names}
