"""Learn and test MPLS traffic engineering.

These names are the public API, and all that a policy file needs. The other packages are internal.
"""

from controllers.errors import InputError, LabError
from controllers.lsp import Lsp, Request, TrafficClass
from controllers.network import Network
from controllers.policies.base import Accept, Decision, Policy, Reject
from controllers.topology import Arc, Path

__version__ = "0.1.0"

__all__ = [
    "Accept",
    "Arc",
    "Decision",
    "InputError",
    "LabError",
    "Lsp",
    "Network",
    "Path",
    "Policy",
    "Reject",
    "Request",
    "TrafficClass",
]
