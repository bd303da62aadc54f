"""Learn and test MPLS traffic engineering.

These names are the public API: `run`, `simulate` and their results for a script, `Simulation` for
one that steps, `Lab` for a live lab, the errors, and the rest for a policy. `mplslab.gym` has an
environment for Gymnasium, and `mplslab.exercise` what an exercise's checks use. The other packages
are internal.
"""

from mplslab import packages as _packages  # noqa: F401  # It must come before they are imported.

# isort: split
from controllers.errors import InputError, LabError, Refused
from controllers.lsp import Lsp, Request, TrafficClass
from controllers.network import Network
from controllers.policy import (
    Accept,
    Decision,
    LspPair,
    Move,
    Multipath,
    Notification,
    PairPolicy,
    Policy,
    Reject,
    Resize,
    Reviewer,
    Watcher,
)
from controllers.ted import LinkMeasurement
from controllers.topology import Arc, Path
from mplslab.lab import Lab
from mplslab.scripting import RunResult, SimulationResult, run, simulate
from mplslab.simulation import Simulation, StepResult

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
    "Move",
    "Multipath",
    "Network",
    "Notification",
    "PairPolicy",
    "Path",
    "Policy",
    "Refused",
    "Reject",
    "Request",
    "Resize",
    "Reviewer",
    "RunResult",
    "Simulation",
    "SimulationResult",
    "StepResult",
    "TrafficClass",
    "Watcher",
    "run",
    "simulate",
]
