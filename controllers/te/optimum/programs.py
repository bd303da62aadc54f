"""The linear programs behind `bounds`, solved by HiGHS. Import this late: SciPy is slow to load.

All that one router sends is one commodity. That loses nothing, since such a flow can always be
split into paths. It needs a variable for each source and arc, instead of each pair and arc.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from controllers.errors import LabError
from controllers.te.optimum.problem import FlowProblem

T = TypeVar("T")
_Vector = NDArray[np.float64]


class _Flows:
    """The matrices that both programs use.

    `gain @ flows` is the net inflow of each commodity at each router, and `use @ flows` is the load
    on each capacity.
    """

    def __init__(self, problem: FlowProblem) -> None:
        arcs, demands = problem.arcs, problem.demands
        routers = _numbered([arc.source for arc in arcs])
        sources = _numbered([source for source, _, _ in demands])
        pools = {arc.pool: arc for arc in arcs}
        rows = _numbered(list(pools))
        into = _ones([routers[arc.target] for arc in arcs], len(routers))
        out_of = _ones([routers[arc.source] for arc in arcs], len(routers))
        gain = sparse.kron(sparse.identity(len(sources)), into - out_of, format="csr")
        ends = [sources[a] * len(routers) + routers[b] for a, b, _ in demands]
        # A source's own row is redundant: it follows from the rows of the other routers.
        own = [number * len(routers) + routers[source] for source, number in sources.items()]
        others = np.setdiff1d(np.arange(gain.shape[0]), own)
        self.gain = gain[others]
        self.ends = _ones(ends, gain.shape[0])[others]
        self.use = sparse.hstack([_ones([rows[p.pool] for p in arcs], len(rows))] * len(sources))
        self.wanted = np.array([bps for _, _, bps in demands], dtype=float)
        self.capacity = np.array([arc.capacity_bps for arc in pools.values()], dtype=float)
        self.taken = np.array([arc.taken_bps for arc in pools.values()], dtype=float)
        self.count = gain.shape[1]


def least_peak(problem: FlowProblem, seconds: float | None) -> float:
    flows = _Flows(problem)
    # The solver's tolerances are absolute, so rates and capacities are both scaled to near 1.
    rate, capacity_unit = _geometric_middle(flows.wanted), _geometric_middle(flows.capacity)
    least = _minimum(
        seconds,
        c=np.append(np.zeros(flows.count), 1),
        A_ub=sparse.hstack(
            [flows.use, sparse.csr_matrix(-flows.capacity[:, None] / capacity_unit)]
        ),
        b_ub=-flows.taken / rate,
        A_eq=sparse.hstack([flows.gain, sparse.csr_matrix((flows.gain.shape[0], 1))]),
        b_eq=flows.ends @ flows.wanted / rate,
    )
    return least * rate / capacity_unit


def most_admissible(problem: FlowProblem, seconds: float | None) -> float:
    flows = _Flows(problem)
    rate, pairs = _geometric_middle(flows.capacity), len(flows.wanted)
    most = np.append(np.full(flows.count, np.inf), flows.wanted / rate)
    least = _minimum(
        seconds,
        c=np.append(np.zeros(flows.count), -np.ones(pairs)),
        A_ub=sparse.hstack([flows.use, sparse.csr_matrix((len(flows.capacity), pairs))]),
        b_ub=np.maximum(0, flows.capacity - flows.taken) / rate,
        A_eq=sparse.hstack([flows.gain, -flows.ends]),
        b_eq=np.zeros(flows.gain.shape[0]),
        bounds=np.column_stack([np.zeros(len(most)), most]),
    )
    return abs(least) * rate


def _minimum(seconds: float | None, **program: object) -> float:
    options = {} if seconds is None else {"time_limit": seconds}
    result = linprog(**program, method="highs-ds", options=options)
    if result.status == 1 and seconds is not None:
        raise LabError(f"the solver needs more than {seconds:g} s")
    if result.status:
        raise LabError(f"the solver failed: {result.message}")
    return float(result.fun)


def _geometric_middle(values: _Vector) -> float:
    return math.sqrt(values.min() * values.max())


def _numbered(items: list[T]) -> dict[T, int]:
    return {item: number for number, item in enumerate(dict.fromkeys(items))}


def _ones(rows: list[int], height: int) -> sparse.csr_matrix:
    """Each column has a single 1, in the row given."""
    places = rows, np.arange(len(rows))
    return sparse.csr_matrix((np.ones(len(rows)), places), shape=(height, len(rows)))
