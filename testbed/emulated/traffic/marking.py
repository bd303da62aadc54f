"""Rules at the hosts that put right what iperf sends.

Packets get the DSCP of their class, since iperf 2.1.5, which Ubuntu 22.04 ships, ignores `--tos`.

iperf also sends its second datagram late, together with the third. A link that is never idle would
keep that one in its queue for ever, so it is sent to the host's own loopback address instead.
To drop it would end iperf with an error.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from testbed.emulated.network.mininet_network import LabNetwork, in_parallel
from testbed.sandbox import commands
from testbed.streams import Stream

_SECOND = "meta l4proto udp @th,64,32 2"
"""The sequence number follows UDP's 64 bits."""


class Marking:
    """An nftables table at each host that needs one. It is named after the first stream's port."""

    def __init__(self, network: LabNetwork, streams: Sequence[Stream]) -> None:
        self._hosts = network.hosts
        self._table = f"ip marking{streams[0].port if streams else 0}"
        self._rules: defaultdict[str, list[str]] = defaultdict(list)
        for stream in streams:
            there = f"ip daddr {stream.address} th dport {stream.port}"
            if stream.evenly_spaced:
                self._rules[stream.source].append(f"{there} {_SECOND} ip daddr set 127.0.0.1")
            if dscp := stream.traffic_class.dscp:
                self._rules[stream.source].append(f"{there} ip dscp set {dscp}")
                if stream.tcp:
                    back = f"ip saddr {stream.address} tcp sport {stream.port}"
                    self._rules[stream.destination].append(f"{back} ip dscp set {dscp}")

    def add(self) -> None:
        def add_at(router: str) -> None:
            chain = "\n".join(["type route hook output priority 0;", *self._rules[router]])
            self._apply(router, f"table {self._table} {{\nchain output {{\n{chain}\n}}\n}}")

        in_parallel(add_at, self._rules)

    def remove(self) -> None:
        for router in self._rules:
            self._apply(router, f"delete table {self._table}")

    def _apply(self, router: str, script: str) -> None:
        # Without nftables the sender's own marks may do. The meter notices if they do not.
        with suppress(commands.CommandError), self._hosts[router].inside():
            commands.run(["nft", script])
