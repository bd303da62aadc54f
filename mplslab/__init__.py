"""Learn and test MPLS traffic engineering.

These names are the public API: `run`, `simulate` and their results for a script, `Lab` for a live
lab, the errors, and the rest for a policy. The other packages are internal.
"""

from mplslab import packages as _packages  # noqa: F401  # It must come before they are imported.

# isort: split
from controllers.errors import InputError, LabError, Refused
from controllers.lsp import Lsp, Request, TrafficClass
from controllers.network import Network
from controllers.policy import Accept, Decision, LspPair, Multipath, PairPolicy, Policy, Reject
from controllers.ted import LinkMeasurement
from controllers.topology import Arc, Path
from mplslab.lab import Lab
from mplslab.scripting import RunResult, SimulationResult, run, simulate

__version__ = "0.1.0"

__all__ = [
    "Accept",
    "Arc",
    "Decision",
    "InputError",
    "Lab",
    "LabError",
    "LinkMeasurement",
    "Lsp",
    "LspPair",
    "Multipath",
    "Network",
    "PairPolicy",
    "Path",
    "Policy",
    "Refused",
    "Reject",
    "Request",
    "RunResult",
    "SimulationResult",
    "TrafficClass",
    "run",
    "simulate",
]
