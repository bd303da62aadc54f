"""The two linear programs, for HiGHS.

All that one router sends is one commodity. That loses nothing, since such a flow can always be
taken apart into paths, and it needs a variable for each source and arc, not for each pair and arc.
"""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from controllers.errors import LabError
from controllers.te.optimum.bounds import Problem

T = TypeVar("T")
_Vector = NDArray[np.float64]


class _Flows:
    """`gain @ flows` is what each router keeps of each commodity, and `use @ flows` the loads."""

    def __init__(self, problem: Problem) -> None:
        pipes, demands = problem.pipes, problem.demands
        routers = _numbered([pipe.source for pipe in pipes])
        sources = _numbered([source for source, _, _ in demands])
        pools = {pipe.pool: pipe for pipe in pipes}
        rows = _numbered(list(pools))
        into = _ones([routers[pipe.target] for pipe in pipes], len(routers))
        out_of = _ones([routers[pipe.source] for pipe in pipes], len(routers))
        gain = sparse.kron(sparse.identity(len(sources)), into - out_of, format="csr")
        ends = [sources[a] * len(routers) + routers[b] for a, b, _ in demands]
        # What a source sends follows from what the others keep.
        own = [number * len(routers) + routers[source] for source, number in sources.items()]
        others = np.setdiff1d(np.arange(gain.shape[0]), own)
        self.gain = gain[others]
        self.ends = _ones(ends, gain.shape[0])[others]
        self.use = sparse.hstack([_ones([rows[p.pool] for p in pipes], len(rows))] * len(sources))
        self.wanted = np.array([bps for _, _, bps in demands], dtype=float)
        self.capacity = np.array([pipe.capacity_bps for pipe in pools.values()], dtype=float)
        self.taken = np.array([pipe.taken_bps for pipe in pools.values()], dtype=float)
        self.count = gain.shape[1]


def least_peak(problem: Problem, seconds: float | None) -> float:
    flows = _Flows(problem)
    # The solver's tolerances are absolute, so both kinds of figure are brought near 1.
    rate, room = _middle(flows.wanted), _middle(flows.capacity)
    least = _minimum(
        seconds,
        c=np.append(np.zeros(flows.count), 1),
        A_ub=sparse.hstack([flows.use, sparse.csr_matrix(-flows.capacity[:, None] / room)]),
        b_ub=-flows.taken / rate,
        A_eq=sparse.hstack([flows.gain, sparse.csr_matrix((flows.gain.shape[0], 1))]),
        b_eq=flows.ends @ flows.wanted / rate,
    )
    return least * rate / room


def most_admissible(problem: Problem, seconds: float | None) -> float:
    flows = _Flows(problem)
    rate, pairs = _middle(flows.capacity), len(flows.wanted)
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


def _middle(values: _Vector) -> float:
    return math.sqrt(values.min() * values.max())


def _numbered(items: list[T]) -> dict[T, int]:
    return {item: number for number, item in enumerate(dict.fromkeys(items))}


def _ones(rows: list[int], height: int) -> sparse.csr_matrix:
    """Each column has a single 1, in the row given."""
    places = rows, np.arange(len(rows))
    return sparse.csr_matrix((np.ones(len(rows)), places), shape=(height, len(rows)))
