"""One router's tc filters, which count and police the packets that arrive on any of its ports."""

import errno
from collections.abc import Sequence
from ipaddress import IPv4Network
from typing import Any

from pyroute2 import NetlinkError
from pyroute2.netlink import NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_REPLACE, NLM_F_REQUEST
from pyroute2.netlink.rtnl import RTM_DELTFILTER, RTM_GETTFILTER, RTM_NEWTFILTER

from controllers.addressing import Addressing
from controllers.dataplanes.kernel import filters, tc
from controllers.dataplanes.kernel.filters import Action, Filter, Place
from controllers.dataplanes.policing import Policers
from controllers.dataplanes.readback import Difference, compare, match_for
from controllers.errors import DataplaneError
from controllers.tables import Entry, Match
from controllers.topology import Topology

_REPLACE = NLM_F_ACK | NLM_F_CREATE | NLM_F_REPLACE


class Ingress:
    """The kernel makes an action with the first filter that names it, and ends it with the last."""

    def __init__(self, name: str, topology: Topology, netlink: Any, counting: bool) -> None:
        self._name = name
        self._topology = topology
        self._addresses = Addressing(topology)
        self._netlink = netlink
        self._counting = counting
        self._filters: dict[Place, Filter] = {}
        self._policers = Policers()
        netlink.marshal.msg_map[RTM_NEWTFILTER] = tc.FilterMessage

    async def install(self, entry: Entry) -> None:
        if (at := filters.place(entry.match, self._addresses)) is None:
            return
        number = entry.policer.number if entry.policer else -1
        before = self._policers.rates.get(number)
        self._policers.change([entry], ())
        wanted = filters.filter_for(entry, at, self._counting)
        if wanted != self._filters.get(at):
            await (self._write(at, wanted) if wanted else self._delete(at))
        if self._policers.rates.get(number) != before:
            # Even a new one: a policer outlives its last filter a little, with its old rate.
            await self._set(("police", number + 1))

    async def remove(self, match: Match) -> None:
        self._policers.change((), [match])
        if (at := filters.place(match, self._addresses)) and at in self._filters:
            await self._delete(at)

    async def reconcile(self, entries: Sequence[Entry]) -> tuple[list[Difference], bool]:
        """Return what was mended, and whether there was no filter at all."""
        self._policers = Policers(entries)
        wanted = {
            at: made
            for entry in entries
            if (at := filters.place(entry.match, self._addresses))
            if (made := filters.filter_for(entry, at, self._counting))
        }
        dump = await self._ask(RTM_GETTFILTER, filters.selector(Place(0, 0)), NLM_F_DUMP)
        found, actions = filters.from_messages(dump)
        self._filters = dict(found)
        faults = compare(wanted, found)
        for at in sorted(faults, key=lambda at: at in wanted):
            await (self._write(at, wanted[at]) if at in wanted else self._delete(at))
        differences = [(self._describe(at), fault) for at, fault in faults.items()]
        for action, at in {a: at for at, made in wanted.items() for a in made.actions}.items():
            if actions.get(action) != filters.settings(action, self._policers.rates):
                await self._set(action)
                if action in actions:
                    kind, index = action
                    thing = f"policer {index - 1}" if kind == "police" else self._describe(at)
                    differences.append((thing, "altered"))
        return differences, not found

    def _describe(self, at: Place) -> str:
        if not at.handle:
            return f"a filter of priority {at.info >> 16}"
        if at.info == filters.LABELS:
            return f"the filter for label {at.handle}"
        address = IPv4Network(at.handle)
        return f"the filter for {match_for(address, self._topology) or address}"

    async def _write(self, at: Place, made: Filter) -> None:
        try:
            message = filters.filter_message(at, made, self._policers.rates)
            await self._ask(RTM_NEWTFILTER, message, _REPLACE)
        except NetlinkError as error:
            if error.code != errno.ENOENT:
                raise
            parts = ", ".join(["cls_flower", *(f"act_{kind}" for kind, _ in made.actions)])
            raise DataplaneError(
                f"router {self._name} cannot police or count packets, because the kernel lacks "
                f"one of the modules {parts}; --vm brings a kernel that has them"
            ) from None
        self._filters[at] = made

    async def _delete(self, at: Place) -> None:
        try:
            await self._ask(RTM_DELTFILTER, filters.selector(at), NLM_F_ACK)
        except NetlinkError as error:
            if error.code not in (errno.ENOENT, errno.EINVAL):  # The second: no filters at all.
                raise
        del self._filters[at]

    async def _set(self, action: Action) -> None:
        message = filters.action_message(action, self._policers.rates)
        await self._ask(tc.RTM_NEWACTION, message, _REPLACE)

    async def _ask(self, kind: int, message: Any, flags: int) -> list[Any]:
        replies = await self._netlink.nlm_request(message, kind, NLM_F_REQUEST | flags)
        return [reply async for reply in replies]
