"""Label allocation. Each router has its own label space, with one range for each class.

The label alone tells a link's queues the class (an L-LSP, RFC 3270), because neither Open vSwitch
nor Linux carries the traffic-class bits through a swap.
"""

from controllers.errors import LabError
from controllers.lsp import TrafficClass
from controllers.topology import Topology

RANGE_SIZE = 1 << 16
RANGE_START = {TrafficClass.BE: 0, TrafficClass.AF: RANGE_SIZE, TrafficClass.EF: 2 * RANGE_SIZE}
LABEL_LIMIT = 3 * RANGE_SIZE
_RESERVED = 16  # RFC 3032 sets labels 0 to 15 aside.


class LabelAllocator:
    """Hands labels out in rotation, so that a freed label rests for as long as possible.

    Router n starts at 100n, which makes it plain in a capture whose label a packet carries.
    """

    def __init__(self, topology: Topology) -> None:
        self.in_use: set[tuple[str, int]] = set()
        self._next = {
            kind: {router: 100 * number for router, number in topology.numbers.items()}
            for kind in TrafficClass
        }

    def take(self, router: str, kind: TrafficClass) -> int:
        upcoming, start = self._next[kind], RANGE_START[kind]
        step = upcoming[router]
        end = step + RANGE_SIZE
        while step < end:
            offset = step % RANGE_SIZE
            taken = router, start + offset
            if offset >= _RESERVED and taken not in self.in_use:
                upcoming[router] = offset + 1
                self.in_use.add(taken)
                return taken[1]
            step += 1
        raise LabError(f"router {router} has no {kind.value} label left")

    def claim(self, router: str, kind: TrafficClass, label: int) -> int:
        """Take a label that a router holds already."""
        if (router, label) in self.in_use:
            raise LabError(f"router {router} has label {label} twice")
        self.in_use.add((router, label))
        self._next[kind][router] = max(self._next[kind][router], label % RANGE_SIZE + 1)
        return label

    def free(self, router: str, label: int) -> None:
        self.in_use.remove((router, label))
