"""The names and addresses in a lab, on which the testbed and the dataplanes must agree.

They come from each router's number, so no name from a user's file reaches the system.
"""

from controllers.errors import InputError
from controllers.tables import Classifier, Fec, Prefix
from controllers.topology import Arc, Topology

MAX_ROUTERS = 511
"""The most routers on real packets. Their hosts fill `HOST_NETWORK`."""
MAX_FECS = 254 * 256 - 1
"""The most FECs that one egress can have."""
HOST_NETWORK = "10.0.0.0/7"
ROUTER_NETWORK = "172.16.0.0/16"
"""The routers' own addresses. No table forwards a packet that is from or for one of them."""
LINK_NETWORK = "172.17.0.0/16"
"""The addresses of the links' interfaces, which RSVP-TE, OSPF and LDP use."""
HOST_PORT = 1
HOST_INTERFACE = "host"
HOST_IFINDEX = 999
"""The port, name and index of a router's interface to its host."""

INGRESS_BLOCK = 1
"""The tc block that holds the filters for what arrives on any of a router's ports."""
EGRESS_BLOCK = 2
"""The same for what leaves on any of its links, before the link's queues."""

UNCOUNTED_BYTES = 14
"""At ingress, tc counts a packet without its Ethernet header."""

_FIRST_HOST_BYTE = 10


class Addressing:
    """Router n is 172.16.0.n, its host is 10.n.0.1, and its FECs start at 10.n.1.1.

    Past 255, n carries into the byte before it. So router 256 is 172.16.1.0, with host 11.0.0.1.
    """

    def __init__(self, topology: Topology) -> None:
        self._numbers = topology.numbers

    def router_address(self, router: str) -> str:
        high, low = divmod(self._numbers[router], 256)
        return f"172.16.{high}.{low}"

    def link_address(self, arc: Arc) -> str:
        """The address of the interface on which an arc leaves. Each link has a /30."""
        high, low = divmod(4 * arc.link + 1 + arc.index % 2, 256)
        return f"172.{17 + high // 256}.{high % 256}.{low}"

    def host_address(self, router: str) -> str:
        return host_address(self._numbers[router])

    def gateway_address(self, router: str) -> str:
        """A router's address in its host's network. It has one only under FRRouting."""
        return f"{_host_bytes(self._numbers[router])}.0.254"

    def fec_address(self, fec: Fec) -> str:
        high, low = divmod(fec.number + 256, 256)
        return f"{_host_bytes(self._numbers[fec.egress])}.{high}.{low}"

    def network(self, match: Fec | Prefix | Classifier) -> str:
        if isinstance(match, Classifier):
            return match.network
        if isinstance(match, Fec):
            return f"{self.fec_address(match)}/32"
        return f"{_host_bytes(self._numbers[match.egress])}.0.0/16"

    def egress_of(self, address: bytes) -> str | None:
        """The router whose host's network has this packed address, if there is one."""
        number = 256 * (address[0] - _FIRST_HOST_BYTE) + address[1]
        return next((name for name, own in self._numbers.items() if own == number), None)

    def router_mac(self, router: str) -> str:
        return router_mac(self._numbers[router])

    def host_mac(self, router: str) -> str:
        return _mac(self._numbers[router], is_host=True)


def host_address(router_number: int) -> str:
    return f"{_host_bytes(router_number)}.0.1"


def router_mac(router_number: int) -> str:
    return _mac(router_number, is_host=False)


def _host_bytes(router_number: int) -> str:
    """The first two bytes of all addresses behind a router."""
    high, low = divmod(router_number, 256)
    return f"{_FIRST_HOST_BYTE + high}.{low}"


def _mac(router_number: int, is_host: bool) -> str:
    high, low = divmod(router_number, 256)
    return f"02:00:00:{high:02x}:{is_host:02x}:{low:02x}"


def check_size(topology: Topology) -> None:
    if (count := len(topology.routers)) > MAX_ROUTERS:
        raise InputError(
            f"a lab on real packets holds up to {MAX_ROUTERS} routers, and this has {count}; "
            "--dataplane sim has no such limit"
        )


def interface(arc: Arc) -> str:
    """The interface on which an arc leaves: both ends of the topology's link n are `linkn`."""
    return f"link{arc.link + 1}"


def port(arc: Arc) -> int:
    """The OpenFlow port on which an arc leaves."""
    return 100 + arc.link + 1


def ifindex(arc: Arc) -> int:
    """The interface's index, which differs at the two ends of a link.

    If the two are equal, Linux does not treat the veth as stacked, and delays its carrier changes
    by up to a second.
    """
    return 1000 + arc.index
