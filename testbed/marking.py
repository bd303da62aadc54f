"""Give streams' packets the DSCP of their class, at their hosts, whatever the sender does.

iperf has `--tos`, but version 2.1.5, which Ubuntu 22.04 ships, ignores it.
"""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from testbed import commands
from testbed.network import LabNetwork
from testbed.streams import Stream


class Marking:
    """An nftables table at each host that needs one. It is named after the first stream's port."""

    def __init__(self, network: LabNetwork, streams: Sequence[Stream]) -> None:
        self._hosts = network.hosts
        self._table = f"ip marking{streams[0].port if streams else 0}"
        self._rules: defaultdict[str, list[str]] = defaultdict(list)
        for stream in streams:
            if dscp := stream.traffic_class.dscp:
                there = f"ip daddr {stream.address} th dport {stream.port}"
                self._rules[stream.source].append(f"{there} ip dscp set {dscp}")
                if stream.tcp:
                    back = f"ip saddr {stream.address} tcp sport {stream.port}"
                    self._rules[stream.destination].append(f"{back} ip dscp set {dscp}")

    def add(self) -> None:
        for router, rules in self._rules.items():
            chain = "\n".join(["type filter hook output priority 0;", *rules])
            self._apply(router, f"table {self._table} {{\nchain output {{\n{chain}\n}}\n}}")

    def remove(self) -> None:
        for router in self._rules:
            self._apply(router, f"delete table {self._table}")

    def _apply(self, router: str, script: str) -> None:
        # Without nftables the sender's own marks may do. The meter notices if they do not.
        with suppress(commands.CommandError), self._hosts[router].inside():
            commands.run(["nft", script])
