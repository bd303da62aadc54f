"""Keep copies of released built-in policies working: they import modules that have since moved.

New code never imports these old names. `tests/controllers/test_released_policies.py` loads each
released policy, so a name that moves again must be changed here.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_PACKAGES = ("agents", "dimensioning", "optimum")

_MODULES = {
    "agents.charter": {"Scheme": "signalling.agents.agent"},
    "agents.creation": {"Creation": "signalling.agents.creation"},
    "agents.monitors": dict.fromkeys(("Trigger", "TriggerKind"), "signalling.agents.reallocation"),
    "agents.reallocation": dict.fromkeys(
        ("Algorithm", "Reallocation"), "signalling.agents.reallocation"
    ),
    "classes": {"ClassLimits": "bandwidth_constraints"},
    "decisions": {"decide": "te.decisions"},
    "dimensioning.rule": {"SetupRule": "controls"},
    "dimensioning.threshold": {"Threshold": "te.dimensioning"},
    "ledger": {"Ledger": "ted:TeDatabase"},
    "optimum.programs": {},  # `optimal` imports it only to load SciPy early.
    "optimum.replanning": {"bound": "te.optimum.bounds"}
    | dict.fromkeys(
        ("after", "moves_to_admit", "moves_under", "room_for"), "te.optimum.replanning"
    ),
    "optimum.search": {"peak": "te.optimum.search"},
    "policies.balancing": {"Balancer": "te.load_balancing"},
    "policies.distributed": {"Distributed": "signalling.agents.policy"},
    "policies.learning": dict.fromkeys(("Holdings", "Learner"), "policy"),
    "policies.loading": dict.fromkeys(("PolicySpec", "describe_failure"), "loading.spec"),
    "policies.pairs": dict.fromkeys(("LspPair", "PairPolicy", "least"), "policy"),
    "policies.relief": {"Relief": "te.load_balancing"},
    "policies.reviewing": {"Reviewer": "policy"},
    "policies.watching": dict.fromkeys(("Move", "Signal", "Watcher"), "policy"),
    "preemption": {"PRESETS": "controls"},
    "room": {"Scope": "ted"},
}
"""For each old module of `controllers`, where its names are now: `module`, or `module:NewName`."""


class _MovedModules:
    """An import finder and loader. Python asks it last, when no file has the module's name."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "controllers" or not (old in _MODULES or old in _PACKAGES):
            return None
        return ModuleSpec(name, self, is_package=old in _PACKAGES)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for name, place in _MODULES.get(module.__name__.partition(".")[2], {}).items():
            home, _, new_name = place.partition(":")
            setattr(module, name, getattr(import_module(f"controllers.{home}"), new_name or name))


def serve_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())
