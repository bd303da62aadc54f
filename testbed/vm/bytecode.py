"""Compile on the host what the guest will import.

The guest cannot store bytecode on its read-only files, so it would compile every module that
lacks some at each boot, at a fraction of the host's speed.
"""

import compileall
import importlib.util
import os
import re
import warnings
from pathlib import Path

from testbed.sandbox.ownership import hand_over, sudo_caller

_PACKAGES = (
    "controllers",
    "experiments",
    "testbed",
    "mininet",
    "networkx",
    "os_ken",
    "pyasn1",
    "pyroute2",
    "pysnmp",
)
_NEVER_IMPORTED = re.compile(r"/(networkx|os_ken|mininet)/(.*/)?(tests?|examples)/")


def refresh() -> None:
    """Bring the bytecode of the lab's packages up to date, where this user may write it."""
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            if os.access(folder, os.W_OK):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    compileall.compile_dir(folder, quiet=2, rx=_NEVER_IMPORTED)
                _hand_over_bytecode(Path(folder))


def _hand_over_bytecode(package: Path) -> None:
    """Leave nothing of root's in a package that belongs to the caller of sudo."""
    if (caller := sudo_caller()) and package.stat().st_uid == caller[0]:
        for cache in package.rglob("__pycache__"):
            for path in (cache, *cache.iterdir()):
                hand_over(path)
