"""Table entries as OpenFlow 1.3 messages. Nothing here sends anything."""

from functools import lru_cache
from ipaddress import IPv4Network
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controllers import addressing
from controllers.addressing import Addressing
from controllers.dataplanes.openflow.encoded import BLANK, BLANK_ADDRESS, Actions, Fields
from controllers.dataplanes.policing import Bucket
from controllers.tables import Bypass, Entry, Fec, Label, Match, Prefix
from controllers.topology import Arc

IPV4 = 0x0800
MPLS = 0x8847
_TABLE = 1
_LABEL_TTL = 255
_FEC_FIELDS = Fields(eth_type=IPV4, ipv4_dst=BLANK_ADDRESS)
_remembered = lru_cache(maxsize=1 << 14)

Message = Any
Outbox = list[tuple[str, Message]]
"""Messages for one switch, each with what it is for."""


class Rules:
    """Builds the messages for one switch."""

    def __init__(self, datapath: Any, router: str, addresses: Addressing) -> None:
        self._datapath = datapath
        self._router = router
        self._addresses = addresses

    def base(self, has_host: bool) -> list[Message]:
        """What a switch holds before any entry.

        Table 0 forgets the input port, because OpenFlow drops a packet that is sent back out of
        it, and a bypass often starts by turning back.
        """
        forget = parser.NXActionRegLoad(ofs_nbits=15, dst="in_port_nxm", value=0)
        instructions = [self._do([forget]), parser.OFPInstructionGotoTable(_TABLE)]
        messages = [parser.OFPFlowMod(self._datapath, priority=0, instructions=instructions)]
        if has_host:
            actions = [parser.OFPActionDecNwTtl(), *self._output(None)]
            messages.append(self._flow(ofp.OFPFC_ADD, Prefix(self._router), True, actions))
        return messages

    def install(self, entry: Entry, group: int | None, meter: int | None) -> list[Message]:
        """The entry's rules. With a `group`, that chooses between the arc and its bypass."""
        if entry.operation == "discard":
            return [self._flow(ofp.OFPFC_ADD, entry.match, True, [])]
        leave = self._output(entry.arc) if group is None else [parser.OFPActionGroup(group)]
        return [
            self._flow(ofp.OFPFC_ADD, entry.match, bottom, _relabel(entry, bottom) + leave, meter)
            for bottom in _positions(entry.match)
        ]

    def remove(self, match: Match) -> list[Message]:
        return [self._flow(ofp.OFPFC_DELETE_STRICT, match, at, []) for at in _positions(match)]

    def group(self, group: int, arc: Arc, bypass: Bypass, new: bool) -> Message:
        """A fast-failover group: the switch takes the first bucket whose port is up."""
        push = _push(() if bypass.label is None else (bypass.label,))
        buckets = [
            parser.OFPBucket(watch_port=addressing.port(via), actions=actions + self._output(via))
            for via, actions in ((arc, []), (bypass.arc, push))
        ]
        command = ofp.OFPGC_ADD if new else ofp.OFPGC_MODIFY
        return parser.OFPGroupMod(self._datapath, command, ofp.OFPGT_FF, group, buckets)

    def delete_group(self, group: int) -> Message:
        return parser.OFPGroupMod(self._datapath, ofp.OFPGC_DELETE, ofp.OFPGT_FF, group)

    def meter(self, meter: int, bucket: Bucket, new: bool) -> Message:
        band = parser.OFPMeterBandDrop(bucket.rate_kbps, bucket.burst_kb)
        command = ofp.OFPMC_ADD if new else ofp.OFPMC_MODIFY
        flags = ofp.OFPMF_KBPS | ofp.OFPMF_BURST
        return parser.OFPMeterMod(self._datapath, command, flags, meter, [band])

    def delete_meter(self, meter: int) -> Message:
        return parser.OFPMeterMod(self._datapath, ofp.OFPMC_DELETE, meter_id=meter)

    def dump(self) -> Outbox:
        return [
            ("a list of its rules", parser.OFPFlowStatsRequest(self._datapath)),
            ("a list of its groups", parser.OFPGroupDescStatsRequest(self._datapath)),
            ("a list of its meters", parser.OFPMeterConfigStatsRequest(self._datapath)),
        ]

    def delete_rule(self, listed: Any) -> Message:
        return parser.OFPFlowMod(
            self._datapath,
            table_id=listed.table_id,
            command=ofp.OFPFC_DELETE_STRICT,
            priority=listed.priority,
            match=listed.match,
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        )

    def _flow(
        self, command: int, match: Match, bottom: bool, actions: list[Any], meter: int | None = None
    ) -> Message:
        if isinstance(match, Label):
            fields = _label_fields(bottom).filled(match.value)
        elif isinstance(match, Fec):
            fields = _FEC_FIELDS.filled(self._addresses.fec_address(match))
        else:
            network = IPv4Network(self._addresses.network(match))
            destination = str(network.network_address), str(network.netmask)
            fields = parser.OFPMatch(eth_type=IPV4, ipv4_dst=destination)
        police = [] if meter is None else [parser.OFPInstructionMeter(meter)]
        return parser.OFPFlowMod(
            self._datapath,
            table_id=_TABLE,
            command=command,
            priority=32 if isinstance(match, Fec) else 16,
            match=fields,
            instructions=[*police, self._do(actions)] if actions else [],
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        )

    def _output(self, arc: Arc | None) -> list[Any]:
        if arc is None:
            mac, port = self._addresses.host_mac(self._router), addressing.HOST_PORT
        else:
            mac, port = self._addresses.router_mac(arc.target), addressing.port(arc)
        return [_leave(self._addresses.router_mac(self._router), mac, port)]

    @staticmethod
    def _do(actions: list[Any]) -> Any:
        return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)


def _positions(match: Match) -> tuple[bool, ...]:
    """A label has a rule at the bottom of the stack and one above: a pop names what it uncovers."""
    return (True, False) if isinstance(match, Label) else (True,)


@_remembered
def _label_fields(bottom: bool) -> Fields:
    return Fields(eth_type=MPLS, mpls_label=BLANK, mpls_bos=int(bottom))


@_remembered
def _leave(source: str, destination: str, port: int) -> Actions:
    return Actions(
        parser.OFPActionSetField(eth_src=source),
        parser.OFPActionSetField(eth_dst=destination),
        parser.OFPActionOutput(port),
    )


def _relabel(entry: Entry, bottom: bool) -> list[Any]:
    if not isinstance(entry.match, Label):
        return [_impose(len(entry.labels)).filled(entry.labels)]
    return [_swap(len(entry.labels)).filled(entry.labels) if entry.labels else _pop(bottom)]


@_remembered
def _impose(depth: int) -> Actions:
    return Actions(parser.OFPActionDecNwTtl(), *_push((BLANK,) * depth, _LABEL_TTL))


@_remembered
def _swap(depth: int) -> Actions:
    swap = parser.OFPActionSetField(mpls_label=BLANK)
    return Actions(parser.OFPActionDecMplsTtl(), swap, *_push((BLANK,) * (depth - 1)))


@_remembered
def _pop(bottom: bool) -> Actions:
    if bottom:
        return Actions(parser.OFPActionPopMpls(IPV4), parser.OFPActionDecNwTtl())
    return Actions(parser.OFPActionPopMpls(MPLS))


def _push(labels: tuple[int, ...], ttl: int | None = None) -> list[Any]:
    """Without `ttl`, a new label takes the TTL of what it covers."""
    actions = []
    for label in reversed(labels):
        actions += [parser.OFPActionPushMpls(MPLS), parser.OFPActionSetField(mpls_label=label)]
        if ttl:
            actions.append(parser.OFPActionSetMplsTtl(ttl))
    return actions
