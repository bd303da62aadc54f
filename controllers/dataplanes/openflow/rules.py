"""Table entries as OpenFlow 1.3 messages. Nothing here sends anything.

Table 0 prepares every packet, table 1 has the entries, and table 2 hashes a packet for an entry
with several next hops.
"""

from functools import lru_cache
from ipaddress import IPv4Network
from socket import IPPROTO_ICMP, IPPROTO_TCP, IPPROTO_UDP
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp
from os_ken.ofproto import ofproto_v1_3_parser as parser

from controllers import addressing
from controllers.addressing import Addressing
from controllers.dataplanes.openflow import actions
from controllers.dataplanes.openflow.actions import (
    ENTRY_TABLE,
    HASH_TABLE,
    IPV4,
    MPLS,
    label_actions,
)
from controllers.dataplanes.openflow.groups import Bucket, Group, Plan, positions
from controllers.dataplanes.openflow.templates import BLANK, BLANK_ADDRESS, Actions, Fields
from controllers.dataplanes.policing import TokenBucket
from controllers.tables import (
    EXPLICIT_NULL,
    LOOK_AGAIN,
    Classifier,
    Entry,
    Fec,
    Label,
    Match,
    MplsConfig,
    Prefix,
    precedence_of,
)
from controllers.topology import Arc, Topology

_LABEL_PRIORITY, _PREFIX_PRIORITY, _FEC_PRIORITY = map(precedence_of, (0, 16, 32))
PROTOCOLS = {"icmp": IPPROTO_ICMP, "tcp": IPPROTO_TCP, "udp": IPPROTO_UDP}
_GROUP_TYPES = {"failover": ofp.OFPGT_FF, "select": ofp.OFPGT_SELECT, "push": ofp.OFPGT_INDIRECT}
_BUCKET_WEIGHT = 1000
_NO_SUCH_PORT = 99
_FEC_FIELDS = Fields(eth_type=IPV4, ipv4_dst=BLANK_ADDRESS)
_LABEL_FIELDS = [Fields(eth_type=MPLS, mpls_label=BLANK, mpls_bos=bottom) for bottom in (0, 1)]

Message = Any
Outbox = list[tuple[str, Message]]
"""Messages for one switch, each with what it is for."""


class Rules:
    """Builds the messages for one switch."""

    def __init__(self, datapath: Any, router: str, addresses: Addressing, mpls: MplsConfig) -> None:
        self._datapath = datapath
        self._router = router
        self._addresses = addresses
        self._labels = label_actions(mpls)

    def base(self, topology: Topology) -> list[Message]:
        """The rules that a switch holds before any entry.

        Table 0 clears the input port, because OpenFlow drops a packet that is sent back out of that
        port, and a bypass often starts by turning back.
        """

        def rule(table: int, priority: int, *instructions: Any, **fields: object) -> Message:
            return parser.OFPFlowMod(
                self._datapath,
                table_id=table,
                priority=priority,
                match=parser.OFPMatch(**fields),
                instructions=list(instructions),
            )

        forget = parser.NXActionRegLoad(ofs_nbits=15, dst="in_port_nxm", value=0)
        onward = parser.OFPInstructionGotoTable(ENTRY_TABLE)
        routers = _masked(addressing.ROUTER_NETWORK)
        messages = [
            rule(0, 0, _apply([forget]), onward),
            rule(
                0, 1, _apply([actions.READ_CLASS, actions.SAVE_PORT, forget]), onward, eth_type=MPLS
            ),
            rule(0, 2, eth_type=IPV4, ipv4_src=routers),
            rule(0, 2, eth_type=IPV4, ipv4_dst=routers),
            rule(HASH_TABLE, 0, _apply([actions.HASH_IP]), eth_type=IPV4),
        ]
        for bottom in (1, 0):
            under_label = _apply([actions.HASH_UNDER_LABEL[bottom]])
            messages.append(rule(HASH_TABLE, 0, under_label, eth_type=MPLS, mpls_bos=bottom))
        messages += self.install(Entry(self._router, Label(EXPLICIT_NULL), (LOOK_AGAIN,)), None)
        for arc in topology.arcs_from[self._router]:
            unknown = rule(ENTRY_TABLE, 0, eth_type=MPLS, **{actions.PORT: addressing.port(arc)})
            unknown.cookie = addressing.ifindex(arc)  # It counts this interface's unknown labels.
            messages.append(unknown)
        if topology.routers[self._router].edge:
            deliver = [parser.OFPActionDecNwTtl(), self._output(None)]
            messages.append(self._flow(ofp.OFPFC_ADD, Prefix(self._router), True, deliver))
        return messages

    def install(self, entry: Entry, meter: int | None) -> list[Message]:
        """The rules of an entry that needs no group."""
        if not entry.next_hops:
            return [self._flow(ofp.OFPFC_ADD, entry.match, at, []) for at in positions(entry.match)]
        hop, labels, messages = entry.next_hops[0], self._labels, []
        output = self._output(hop.arc)
        for bottom in positions(entry.match):
            if not isinstance(entry.match, Label):
                steps = [labels.impose(len(hop.labels)).filled(hop.labels), output]
            elif hop.labels:
                steps = [labels.swap(len(hop.labels)).filled(hop.labels), output]
            elif hop.arc:
                steps = [labels.penultimate_pop[bottom], output]
            elif hop.look_again:
                steps = [labels.look_again[bottom]]
            else:
                steps = [labels.egress_pop[bottom], output]
            messages.append(self._flow(ofp.OFPFC_ADD, entry.match, bottom, steps, meter))
        return messages

    def install_planned(self, match: Match, plan: Plan, group: int, meter: int | None) -> Message:
        """One rule of an entry whose packets go on to a group."""
        relabel = self._labels.swap if isinstance(match, Label) else self._labels.impose
        steps = [relabel(len(plan.labels)).filled(plan.labels)]
        if plan.group.kind == "select":
            steps.insert(0, actions.HASH)
        steps += [*self._labels.before_group(plan), parser.OFPActionGroup(group)]
        return self._flow(ofp.OFPFC_ADD, match, plan.bottom, steps, meter)

    def remove(self, match: Match) -> list[Message]:
        return [self._flow(ofp.OFPFC_DELETE_STRICT, match, at, []) for at in positions(match)]

    def group(self, group: Group, numbers: dict[Group, int], new: bool) -> Message:
        """`numbers` has this group's number, and those of the groups that it leads to."""
        buckets = []
        for index, bucket in enumerate(group.buckets):
            steps, then = self._labels.in_bucket(bucket.step), bucket.then
            if group.kind == "select":
                steps.append(actions.name_next_hop(index))
            if isinstance(then, Group):
                steps.append(parser.OFPActionGroup(numbers[then]))
            else:
                steps.append(self._output(then))
            options = {} if group.kind == "push" else _watch(bucket, numbers)
            weight = _BUCKET_WEIGHT if group.kind == "select" else 0
            # Open vSwitch's shares are not in proportion to weights, so a bucket is repeated.
            buckets += [parser.OFPBucket(weight, actions=steps, **options)] * bucket.copies
        if group.kind == "select":
            # Only with such uneven weights does Open vSwitch hash the Ethernet header, which holds
            # our hash, and spread a dead bucket's share evenly. This bucket is never used.
            buckets.append(parser.OFPBucket(1, watch_port=_NO_SUCH_PORT, actions=[]))
        command, kind = ofp.OFPGC_ADD if new else ofp.OFPGC_MODIFY, _GROUP_TYPES[group.kind]
        return parser.OFPGroupMod(self._datapath, command, kind, numbers[group], buckets)

    def delete_group(self, group: int) -> Message:
        return parser.OFPGroupMod(self._datapath, ofp.OFPGC_DELETE, ofp.OFPGT_FF, group)

    def meter(self, meter: int, bucket: TokenBucket, new: bool) -> Message:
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
        self, command: int, match: Match, bottom: bool, steps: list[Any], meter: int | None = None
    ) -> Message:
        if isinstance(match, Label):
            priority, fields = _LABEL_PRIORITY, _LABEL_FIELDS[bottom].filled(match.value)
        elif isinstance(match, Fec):
            priority, fields = _FEC_PRIORITY, _FEC_FIELDS.filled(self._addresses.fec_address(match))
        elif isinstance(match, Prefix):
            priority, fields = _PREFIX_PRIORITY, _prefix_fields(self._addresses.network(match))
        else:
            priority, fields = match.precedence, _classifier_fields(match)
        police = [] if meter is None else [parser.OFPInstructionMeter(meter)]
        return parser.OFPFlowMod(
            self._datapath,
            table_id=ENTRY_TABLE,
            command=command,
            priority=priority,
            match=fields,
            instructions=[*police, _apply(steps)] if steps else [],
            out_port=ofp.OFPP_ANY,
            out_group=ofp.OFPG_ANY,
        )

    def _output(self, arc: Arc | None) -> Actions:
        if arc is None:
            mac, port = self._addresses.host_mac(self._router), addressing.HOST_PORT
        else:
            mac, port = self._addresses.router_mac(arc.target), addressing.port(arc)
        return _send_to(self._addresses.router_mac(self._router), mac, port)


def _apply(steps: list[Any]) -> Any:
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, steps)


def _watch(bucket: Bucket, numbers: dict[Group, int]) -> dict[str, int]:
    """What must be up for a switch to use this bucket."""
    if isinstance(bucket.then, Group) and bucket.then.kind == "failover":
        return {"watch_group": numbers[bucket.then]}
    return {"watch_port": addressing.port(bucket.arc)}


def _masked(text: str) -> str | tuple[str, str] | None:
    """A network in the form in which a switch lists it."""
    network = IPv4Network(text)
    if network.prefixlen == network.max_prefixlen:
        return str(network.network_address)
    return (str(network.network_address), str(network.netmask)) if network.prefixlen else None


@lru_cache(maxsize=addressing.MAX_ROUTERS)
def _prefix_fields(network: str) -> Fields:
    return Fields(eth_type=IPV4, ipv4_dst=_masked(network))


def _classifier_fields(classifier: Classifier) -> Any:
    fields = {
        "eth_type": IPV4,
        "ipv4_dst": _masked(classifier.network),
        "ip_proto": classifier.protocol and PROTOCOLS[classifier.protocol],
        f"{classifier.protocol}_dst": classifier.port,
        "ip_dscp": classifier.dscp,
    }
    return parser.OFPMatch(**{name: value for name, value in fields.items() if value is not None})


@lru_cache(maxsize=1 << 14)
def _send_to(source: str, destination: str, port: int) -> Actions:
    return Actions(
        parser.OFPActionSetField(eth_src=source),
        parser.OFPActionSetField(eth_dst=destination),
        parser.OFPActionOutput(port),
    )
