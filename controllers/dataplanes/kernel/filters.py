"""Counters and policers as tc flower filters, on the packets that arrive at a router.

A filter's handle, and the index of its counter, are its label or its FEC's address. A policer's
index is its number plus one. So a new controller needs no state from the one before.
"""

import errno
import socket
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network
from typing import Any

from pyroute2 import NetlinkError
from pyroute2.netlink import (
    NLA_F_NESTED,
    NLM_F_ACK,
    NLM_F_CREATE,
    NLM_F_DUMP,
    NLM_F_REPLACE,
    NLM_F_REQUEST,
    nla,
    nlmsg,
)
from pyroute2.netlink.rtnl import RTM_DELTFILTER, RTM_GETTFILTER, RTM_NEWTFILTER
from pyroute2.netlink.rtnl.tcmsg import act_gact, act_police

from controllers.addressing import INGRESS_BLOCK, UNCOUNTED_BYTES, Addressing
from controllers.dataplanes.policing import Policers, TokenBucket, policer_of
from controllers.dataplanes.readback import Difference, compare, match_for
from controllers.errors import DataplaneError
from controllers.tables import Entry, Fec, Label, Match
from controllers.topology import Topology

RTM_NEWACTION = 48
IN_BLOCK = -1
"""In place of an interface's index, it makes `parent` the number of a shared block."""

DROP, CONTINUE = 2, 3  # TC_ACT_SHOT and TC_ACT_PIPE
_MAX_ACTIONS = 32

_IPV4, _MPLS = 0x0800, 0x8847
LABELS, FECS = 1 << 16 | socket.htons(_MPLS), 2 << 16 | socket.htons(_IPV4)
"""The two sets of filters, each as a priority and a protocol."""

_ONE_ADDRESS = 0xFFFFFFFF
_TICKS_PER_S = 10**9 // 64
_ETHERNET = 1
_KEYS = ("TCA_FLOWER_KEY_MPLS_LABEL", "TCA_FLOWER_KEY_IPV4_DST", "TCA_FLOWER_KEY_IPV4_DST_MASK")

_REPLACE = NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE


# pyroute2 lacks these netlink messages. The numbers and layouts are from linux/pkt_cls.h.


class _Police(nla):  # type: ignore[misc]
    nla_flags = NLA_F_NESTED
    nla_map = ((1, "TCA_POLICE_TBF", "parameters"), (2, "TCA_POLICE_RATE", "cdata"))

    class parameters(nla):  # type: ignore[misc]  # noqa: N801
        fields = act_police.options.police_tbf.fields


class _Actions(nla):  # type: ignore[misc]
    nla_map = tuple((f"TCA_ACT_PRIO_{order}", "action") for order in range(_MAX_ACTIONS + 1))

    class action(nla):  # type: ignore[misc]  # noqa: N801
        nla_map = ((1, "TCA_ACT_KIND", "asciiz"), (2, "TCA_ACT_OPTIONS", "options"))

        @staticmethod
        def options(action: Any, *_: object, **__: object) -> Any:
            kinds = {"gact": act_gact.options, "police": _Police}
            return kinds.get(action.get_attr("TCA_ACT_KIND"), action.hex)


class _Flower(nla):  # type: ignore[misc]
    actions = _Actions
    nla_map = (
        (3, "TCA_FLOWER_ACT", "actions"),
        (8, "TCA_FLOWER_KEY_ETH_TYPE", "be16"),
        (12, "TCA_FLOWER_KEY_IPV4_DST", "be32"),
        (13, "TCA_FLOWER_KEY_IPV4_DST_MASK", "be32"),
        (70, "TCA_FLOWER_KEY_MPLS_LABEL", "uint32"),
    )


class FilterMessage(nlmsg):  # type: ignore[misc]
    fields = (("family", "I"), ("index", "i"), ("handle", "I"), ("parent", "I"), ("info", "I"))
    nla_map = (
        (1, "TCA_KIND", "asciiz"),
        (2, "TCA_OPTIONS", "options"),
        (11, "TCA_CHAIN", "uint32"),
    )

    @staticmethod
    def options(message: Any, *_: object, **__: object) -> Any:
        return _Flower if message.get_attr("TCA_KIND") == "flower" else message.hex


class ActionMessage(nlmsg):  # type: ignore[misc]
    actions = _Actions
    fields = (("family", "I"),)
    nla_map = ((1, "TCA_ACT_TAB", "actions"),)


Action = tuple[str, int]
"""A kind and an index. Filters that name the same action share it."""

Settings = Mapping[str, int]


@dataclass(frozen=True)
class FilterId:
    """Identifies a filter in the kernel. With a `handle` of 0, it is a whole set of filters."""

    info: int
    handle: int
    chain: int = 0


@dataclass(frozen=True)
class Filter:
    keys: tuple[tuple[str, int], ...]
    actions: tuple[Action, ...]


def filter_id(match: Match, addresses: Addressing) -> FilterId | None:
    if isinstance(match, Label):
        return FilterId(LABELS, match.value)
    if isinstance(match, Fec):
        return FilterId(FECS, int(IPv4Address(addresses.fec_address(match))))
    return None


def filter_for(entry: Entry, at: FilterId, counting: bool) -> Filter | None:
    """The filter that an entry needs, if any. It counts before it polices, as a switch does."""
    actions = [("gact", at.handle)] if counting else []
    if (number := policer_of(entry)) is not None:
        actions.append(("police", number + 1))
    values = (at.handle, None, None) if at.info == LABELS else (None, at.handle, _ONE_ADDRESS)
    return Filter(_keys(values), tuple(actions)) if actions else None


def settings(action: Action, rates: Mapping[int, float]) -> Settings:
    kind, index = action
    if kind == "gact":
        return {"action": CONTINUE}
    bucket = TokenBucket.for_rate(rates[index - 1])
    return {
        "action": DROP,
        "rate": min(125 * bucket.rate_kbps, 0xFFFFFFFF),
        "burst": _TICKS_PER_S * bucket.burst_kb // bucket.rate_kbps,
        "mtu": 0xFFFF,
        "rate_overhead": UNCOUNTED_BYTES,
    }


def selector(at: FilterId) -> Any:
    """The message that names a filter."""
    message = FilterMessage()
    message.update(index=IN_BLOCK, parent=INGRESS_BLOCK, info=at.info, handle=at.handle)
    message["attrs"] = [["TCA_CHAIN", at.chain]] if at.info else []
    return message


def filter_message(at: FilterId, made: Filter, rates: Mapping[int, float]) -> Any:
    options = [
        ("TCA_FLOWER_KEY_ETH_TYPE", socket.ntohs(at.info & 0xFFFF)),
        *made.keys,
        ("TCA_FLOWER_ACT", _actions(made.actions, rates)),
    ]
    message = selector(at)
    message["attrs"] += [["TCA_KIND", "flower"], ["TCA_OPTIONS", {"attrs": options}]]
    return message


def action_message(action: Action, rates: Mapping[int, float]) -> Any:
    message = ActionMessage()
    message["attrs"] = [["TCA_ACT_TAB", _actions([action], rates)]]
    return message


def from_messages(messages: Iterable[Any]) -> tuple[dict[FilterId, Filter], dict[Action, Settings]]:
    """The filters in the kernel's dump, and their actions. A set that is not ours counts as one."""
    found: dict[FilterId, Filter] = {}
    actions: dict[Action, Settings] = {}
    for message in messages:
        info, chain = message["info"], message.get_attr("TCA_CHAIN")
        if chain or info not in (LABELS, FECS) or message.get_attr("TCA_KIND") != "flower":
            found[FilterId(info, 0, chain)] = Filter((), ())
        elif message["handle"]:
            options = message.get_attr("TCA_OPTIONS")
            listed = options.get_attr("TCA_FLOWER_ACT")
            own = dict(_action(item[1]) for item in (listed["attrs"] if listed else ()))
            keys = _keys(map(options.get_attr, _KEYS))
            found[FilterId(info, message["handle"])] = Filter(keys, tuple(own))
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


class FilterTable:
    """One router's filters.

    The kernel creates an action with the first filter that names it, and deletes it with the last.
    """

    def __init__(self, name: str, topology: Topology, netlink: Any, counting: bool) -> None:
        self._name = name
        self._topology = topology
        self._addresses = Addressing(topology)
        self._netlink = netlink
        self._counting = counting
        self._filters: dict[FilterId, Filter] = {}
        self._policers = Policers()
        netlink.marshal.msg_map[RTM_NEWTFILTER] = FilterMessage

    async def install(self, entry: Entry) -> None:
        if (at := filter_id(entry.match, self._addresses)) is None:
            return
        number = entry.policer.number if entry.policer else -1
        before = self._policers.rates.get(number)
        self._policers.change([entry], ())
        wanted = filter_for(entry, at, self._counting)
        if wanted != self._filters.get(at):
            await (self._write(at, wanted) if wanted else self._delete(at))
        if self._policers.rates.get(number) != before:
            # Set even a new policer: the old one outlives its last filter briefly, with its rate.
            await self._set(("police", number + 1))

    async def remove(self, match: Match) -> None:
        self._policers.change((), [match])
        if (at := filter_id(match, self._addresses)) and at in self._filters:
            await self._delete(at)

    async def reconcile(self, entries: Sequence[Entry]) -> tuple[list[Difference], bool]:
        """Return the repairs, and whether the router had no filter at all."""
        self._policers = Policers(entries)
        wanted = {
            at: made
            for entry in entries
            if (at := filter_id(entry.match, self._addresses))
            if (made := filter_for(entry, at, self._counting))
        }
        dump = await self._request(RTM_GETTFILTER, selector(FilterId(0, 0)), NLM_F_DUMP)
        found, actions = from_messages(dump)
        self._filters = dict(found)
        faults = compare(wanted, found)
        for at in sorted(faults, key=lambda at: at in wanted):
            await (self._write(at, wanted[at]) if at in wanted else self._delete(at))
        differences = [(self._describe(at), fault) for at, fault in faults.items()]
        for action, at in {a: at for at, made in wanted.items() for a in made.actions}.items():
            if actions.get(action) != settings(action, self._policers.rates):
                await self._set(action)
                if action in actions:
                    kind, index = action
                    thing = f"policer {index - 1}" if kind == "police" else self._describe(at)
                    differences.append((thing, "altered"))
        return differences, not found

    def _describe(self, at: FilterId) -> str:
        if not at.handle:
            return f"a filter of priority {at.info >> 16}"
        if at.info == LABELS:
            return f"the filter for label {at.handle}"
        address = IPv4Network(at.handle)
        return f"the filter for {match_for(address, self._topology) or address}"

    async def _write(self, at: FilterId, made: Filter) -> None:
        try:
            message = filter_message(at, made, self._policers.rates)
            await self._request(RTM_NEWTFILTER, message, _REPLACE)
        except NetlinkError as error:
            if error.code != errno.ENOENT:
                raise
            parts = ", ".join(["cls_flower", *(f"act_{kind}" for kind, _ in made.actions)])
            raise DataplaneError(
                f"router {self._name} cannot police or count packets, because the kernel lacks "
                f"one of the modules {parts}; --vm brings a kernel that has them"
            ) from None
        self._filters[at] = made

    async def _delete(self, at: FilterId) -> None:
        try:
            await self._request(RTM_DELTFILTER, selector(at), NLM_F_ACK)
        except NetlinkError as error:
            if error.code not in (errno.ENOENT, errno.EINVAL):  # EINVAL: there are no filters.
                raise
        del self._filters[at]

    async def _set(self, action: Action) -> None:
        message = action_message(action, self._policers.rates)
        await self._request(RTM_NEWACTION, message, _REPLACE)

    async def _request(self, kind: int, message: Any, flags: int) -> list[Any]:
        replies = await self._netlink.nlm_request(message, kind, NLM_F_REQUEST | flags)
        return [reply async for reply in replies]
