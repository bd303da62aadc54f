"""A switch's table, from the output of ovs-ofctl's `dump-flows` and `dump-groups`."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

from controllers import addressing
from controllers.dataplanes.readback import EntryAction, InstalledEntry, Target, precedence
from controllers.tables import Classifier
from controllers.topology import Topology

_TABLE = 1
_DEFAULT_PRIORITY = 32768
_BASE = "load:0->NXM_OF_IN_PORT[],goto_table:1"
_OTHER_BASE_RULES = re.compile(
    rf"""table=0,priority=1,mpls\ move:\S+,{re.escape(_BASE)}
    | table=0,priority=2,ip,nw_(src|dst)={addressing.ROUTER_NETWORK}\ drop
    | table=1,priority=16,mpls,mpls_label=0,mpls_bos=.\ \S*pop_mpls\S+,resubmit\(,[01]\)
    | table=1,priority=0,mpls,reg4=\w+\ drop
    | table=2,priority=0,ip\ multipath\S+
    | table=2,priority=0,mpls,mpls_bos=.\ push:\S+,resubmit\(,2\),\S+""",
    re.VERBOSE,
)
_LOOK_AGAIN = ("resubmit(,0)", "resubmit(,1)")
_PROTOCOLS = ("tcp", "udp", "icmp")
_STATISTICS = {"cookie", "duration", "n_packets", "n_bytes", "idle_age", "hard_age", "reset_counts"}
_POSITIONS = {"1": "only at the bottom of the stack", "0": "only above the bottom of the stack"}
_COMMA = re.compile(r",(?![^(]*\))")
_SET_LABEL = re.compile(
    r"set_field:(\d+)->mpls_label|set_mpls_label\((\d+)\)|load:(\w+)->OXM_OF_MPLS_LABEL\[\]"
)
_SET_MAC = re.compile(r"set_field:(\S+)->eth_dst")
_SET_BACKUP_LABEL = re.compile(r"set_field:(\w+)->reg2")
_USE_BACKUP_LABEL = "move:NXM_NX_REG2[0..19]->OXM_OF_MPLS_LABEL[]"
_HARMLESS = re.compile(
    r"meter:\d+|set_field:\S+->(eth_src|reg3)|set_mpls_ttl\(255\)|dec_(mpls_)?ttl|resubmit\(,2\)"
    r"|set_field:0->mpls_tc|move:\S+->NXM_NX_REG[01]\S+|move:NXM_NX_REG[01]\S+_(TC|TTL)\[\]"
)
_ONLY_A_FIELD = re.compile(r"(set_field|meter|set_queue):\S+|dec_(mpls_)?ttl|set_mpls_t\S+")
"""The steps that change neither a packet's labels nor where it goes."""
_BUCKET = re.compile(r"bucket=(.*?),?actions=(.*?)(?=,bucket=|$)")
_MOST_GROUPS = 8
"""More groups in a row than an entry needs. Groups that were written by hand can form a loop."""


@dataclass(frozen=True)
class _Rule:
    table: int
    priority: int
    position: str | None
    entry: InstalledEntry


def parse(
    topology: Topology, router: str, flows: str, groups: str
) -> tuple[tuple[InstalledEntry, ...], tuple[str, ...]]:
    """Return the entries, and notes on anything else that is wrong."""
    switch = _Switch(topology, router, groups)
    rules, notes, has_base = [], [], False
    for listed, actions in listed_rules(flows):
        fields = {key: value for key, value in listed.items() if key not in _STATISTICS}
        if fields == {"table": "0", "priority": "0"} and actions == _BASE:
            has_base = True
        elif _OTHER_BASE_RULES.fullmatch(f"{_text(fields)} {actions}"):
            continue
        elif "mpls_label" in fields or _is_for_a_network(fields):
            rules.append(switch.rule(fields, actions))
        else:
            notes.append(f"a rule is not the controller's: {_text(fields)} actions={actions}")
    if not has_base:
        notes.append(f"the rule that passes packets on to table {_TABLE} is missing")
    return _merged(sorted(rules, key=lambda rule: (rule.table, -rule.priority))), tuple(notes)


def parse_any(
    topology: Topology, router: str, flows: str, groups: str
) -> tuple[tuple[InstalledEntry, ...], tuple[str, ...]]:
    """Return the entries among the rules of a user's application, and the text of its other rules.

    Each rule is one entry, whose remarks have all that the entry itself cannot say.
    """
    switch = _Switch(topology, router, groups, ours=False)
    entries, others = [], []

    def order(rule: tuple[dict[str, str], str]) -> tuple[int, int]:
        return int(rule[0].get("table", 0)), -int(rule[0].get("priority", _DEFAULT_PRIORITY))

    for listed, actions in sorted(listed_rules(flows), key=order):
        fields = {key: value for key, value in listed.items() if key not in _STATISTICS}
        if "ip" in fields and "push_mpls" in actions:
            fields.setdefault("nw_dst", "0.0.0.0/0")
        if "mpls_label" in fields or _is_for_a_network(fields):
            entries.append(switch.rule(fields, actions).entry)
        else:
            others.append(f"{_text(fields)} actions={actions}")
    return tuple(entries), tuple(others)


def listed_rules(flows: str) -> Iterator[tuple[dict[str, str], str]]:
    """Each rule's fields, with its statistics among them, and its actions."""
    for line in flows.splitlines():
        head, found, actions = line.strip().partition(" actions=")
        if found:
            pairs = (word.partition("=") for word in head.replace(",", " ").split())
            yield {key: value for key, _, value in pairs}, actions


def _is_for_a_network(fields: dict[str, str]) -> bool:
    return ("nw_dst" in fields and "arp" not in fields) or classifier_of(fields) is not None


def classifier_of(fields: dict[str, str]) -> Classifier | None:
    """The classifier that a rule with these fields stands for. Its priority must fit too."""
    protocol = next((name for name in _PROTOCOLS if name in fields), None)
    network = fields.get("nw_dst", "0.0.0.0/0")
    network += "/32" * ("/" not in network)
    port, tos = fields.get("tp_dst"), fields.get("nw_tos")
    if not (protocol or "ip" in fields) or not (network.partition("/")[2] + (port or "")).isdigit():
        return None  # Not IPv4, or a mask of a form that no classifier has.
    dscp = int(tos) >> 2 if tos else None
    found = Classifier(network, protocol, int(port) if port else None, dscp)
    return found if fields.get("priority") == str(found.precedence) else None


def _text(fields: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" if value else key for key, value in fields.items())


def _merged(rules: list[_Rule]) -> tuple[InstalledEntry, ...]:
    """The controller makes two rules for a label: at the bottom of the stack, and above it."""
    positions: defaultdict[InstalledEntry, set[str | None]] = defaultdict(set)
    for rule in rules:
        positions[rule.entry].add(rule.position)
    entries = []
    for entry, found in positions.items():
        if isinstance(entry.target, int) and found != set(_POSITIONS):
            if None not in found:
                entry = replace(entry, remarks=(*entry.remarks, _POSITIONS[str(found.pop())]))
            elif not entry.remarks:
                entry = replace(entry, remarks=("one rule for any depth of the stack",))
        entries.append(entry)
    return tuple(entries)


class _Switch:
    """If the rules are not `ours`, it is no fault that they differ from the controller's."""

    def __init__(self, topology: Topology, router: str, groups: str, ours: bool = True) -> None:
        self._ours = ours
        addresses = addressing.Addressing(topology)
        self._ports = {
            f"output:{addressing.port(arc)}": (arc, addresses.router_mac(arc.target))
            for arc in topology.arcs_from[router]
        }
        self._host = f"output:{addressing.HOST_PORT}", addresses.host_mac(router)
        self._groups = {
            f"group:{number}": (kind, _BUCKET.findall(rest))
            for number, kind, rest in re.findall(r"group_id=(\d+),type=(\w+),(.*)", groups)
        }

    def rule(self, fields: dict[str, str], actions: str) -> _Rule:
        classifier = classifier_of(fields)
        table = int(fields.pop("table", 0))
        priority = int(fields.pop("priority", _DEFAULT_PRIORITY))
        position = fields.pop("mpls_bos", None) if self._ours else fields.get("mpls_bos")
        target: Target
        if "mpls_label" in fields:
            target, understood = int(fields["mpls_label"]), ["mpls", "mpls_label"]
        elif classifier:
            target, understood = classifier, ["ip", *_PROTOCOLS, "nw_dst", "tp_dst", "nw_tos"]
        else:
            network, understood = fields["nw_dst"], ["ip", "nw_dst"]
            target = network if "/" in network else f"{network}/32"
        fields = {key: value for key, value in fields.items() if key not in understood}
        remarks = [
            f"in table {table}" * (table != (_TABLE if self._ours else 0)),
            f"priority {priority}" * (priority != precedence(target) or not self._ours),
            f"with {_text(fields)}" * bool(fields),
        ]
        results = []
        for branch, copies in self._next_hops(_COMMA.split(actions), remarks):
            ways = [self._action(target, position, way, remarks) for way in branch]
            if any(way.action == "other" for way in ways):
                remarks.append(f"actions={actions}")
            results.append(replace(ways[0], backup=ways[1] if ways[1:] else None, weight=copies))
        distinct = tuple(dict.fromkeys(filter(None, remarks)))
        return _Rule(table, priority, position, InstalledEntry(target, tuple(results), distinct))

    def _next_hops(self, steps: list[str], remarks: list[str]) -> list[tuple[list[list[str]], int]]:
        """For each next hop, its steps and those of any backup, and its number of buckets."""
        kind, buckets = self._groups.get(steps[-1], ("", []))
        sending = Counter(bucket for bucket in buckets if bucket[1] != "drop")
        if kind != "select" or not sending:
            return [(self._ways(steps, remarks), 1)]
        if len({re.sub(r",?watch_\S+", "", options) for options, _ in sending}) > 1:
            remarks.append("its group's buckets differ in weight")
            if not self._ours:
                return [([steps], 1)]
        divisor = math.gcd(*sending.values())
        return [
            (self._through(steps, bucket, remarks), copies // divisor)
            for bucket, copies in sending.items()
        ]

    def _ways(self, steps: list[str], remarks: list[str], depth: int = 0) -> list[list[str]]:
        """Replace a group at the end by the steps of its buckets, in order of preference."""
        kind, buckets = self._groups.get(steps[-1], ("", []))
        if kind not in ("ff", "indirect") or not 0 < len(buckets) <= 2 or depth > _MOST_GROUPS:
            return [steps]
        return [way for each in buckets for way in self._through(steps, each, remarks, depth + 1)]

    def _through(
        self, steps: list[str], bucket: tuple[str, str], remarks: list[str], depth: int = 0
    ) -> list[list[str]]:
        options, actions = bucket
        ways = self._ways(steps[:-1] + _COMMA.split(actions), remarks, depth)
        watched = re.search(r"watch_port:(\w+)", options)
        if watched and ways[0][-1] != f"output:{watched[1]}":
            remarks.append("its group watches another port than it sends on")
        return ways

    def _action(
        self, target: Target, position: str | None, steps: list[str], remarks: list[str]
    ) -> EntryAction:
        """Apply the actions to a stack with only the matched label. Append to `remarks`."""
        if steps == ["drop"]:
            return EntryAction("discard")
        stack, mac = [target] if isinstance(target, int) else [], None
        backup_label = 0
        for step in steps[:-1]:
            if step == "push_mpls:0x8847":
                stack.insert(0, stack[0] if stack else 0)
            elif step.startswith("pop_mpls:") and stack:
                del stack[0]
                if not self._ours:
                    remarks += [step] * (not stack and not step.endswith("0x0800"))
                elif position and not stack and step.endswith("0x0800") != (position == "1"):
                    remarks.append(f"{step} names the wrong protocol")
            elif (label := _SET_LABEL.fullmatch(step)) and stack:
                stack[0] = int(next(filter(None, label.groups())), 0)
            elif label := _SET_BACKUP_LABEL.fullmatch(step):
                backup_label = int(label[1], 0)
            elif step == _USE_BACKUP_LABEL and stack:
                stack[0] = backup_label
            elif address := _SET_MAC.fullmatch(step):
                mac = address[1]
            elif not self._ours and not _ONLY_A_FIELD.fullmatch(step):
                return EntryAction("other")
            elif not (self._ours and _HARMLESS.fullmatch(step)):
                remarks.append(step)
        if steps[-1] in _LOOK_AGAIN and isinstance(target, int) and not stack and self._ours:
            return EntryAction("look again")
        if steps[-1] in self._ports:
            arc, right_mac = self._ports[steps[-1]]
            result = EntryAction("send", tuple(stack), arc)
        elif steps[-1] == self._host[0]:
            result, right_mac = EntryAction("deliver", tuple(stack)), self._host[1]
        else:
            return EntryAction("other")
        if not self._ours:
            remarks += [f"set_field:{mac}->eth_dst"] * bool(mac)
            return result
        if mac != right_mac:
            remarks.append(f"does not set eth_dst to {right_mac}")
        uncovers_a_label = position == "0" and "pop_mpls:0x8847" in steps
        if not uncovers_a_label and not {"dec_ttl", "dec_mpls_ttl"} & set(steps):
            remarks.append("lowers no TTL")
        return result
