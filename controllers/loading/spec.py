"""Find a policy by its built-in name, in a user's Python file, or in a script's object."""

import importlib
import inspect
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path
from types import GenericAlias, ModuleType
from typing import Any, TypeGuard

from controllers.controls import Controls
from controllers.errors import InputError, Terminated, unknown
from controllers.loading.objects import PolicyObject, names_an_object
from controllers.loading.time_limit import limit_time
from controllers.policy import Policy

BUILT_IN = (
    "ip",
    "ecmp",
    "igp-weights",
    "sr-te",
    "ospf",
    "ldp",
    "spf",
    "static",
    "cspf",
    "widest",
    "utility",
    "ars",
    "ars-loop",
    "ampls",
    "mira",
    "dylba",
    "optimal",
    "specra",
    "team",
    "traditional",
    "pairs-a",
    "pairs-b",
    "pairs-c",
    "lsp-creation",
    "fbo",
    "fno",
    "alp",
)
_METHODS = {
    "select": "select(self, pairs, request, rng)",
    "place": "place(self, network, request)",
    "review": "review(self, network, down)",
    "watch": "watch(self, network, loads_bps)",
}


@dataclass(frozen=True)
class PolicySpec:
    """How to create a new instance of a policy, in any process.

    `source` is a built-in name, a file's path or a `PolicyObject`. A `PolicyObject` carries its own
    copy of the options, and `options` then has them as they were written.
    """

    label: str
    source: str
    options: Mapping[str, object] = field(default_factory=dict)
    controls: Controls = field(default_factory=Controls)

    def create(self) -> Policy:
        if isinstance(self.source, PolicyObject):
            kind, make = self.source.load()
        else:
            kind = policy_class(self.source)
            make = partial(kind, **self.options)
        try:
            return make()
        except (Exception, SystemExit) as error:
            raise InputError(f"policy {self.label}: {describe_failure(error, kind)}") from None


def is_file(source: str) -> bool:
    return source.endswith(".py")


def policy_class(source: str) -> type[Policy]:
    """The policy class that a module defines: the one that has no subclass in the module."""
    if isinstance(source, PolicyObject):
        return _require_concrete(source.load()[0], source)
    if is_file(source):
        module = _import_file(Path(source))
    elif source in BUILT_IN:
        module = importlib.import_module(f"controllers.policies.{source.replace('-', '_')}")
    elif names_an_object(source):
        raise InputError(
            f"the policy {source} was an object in a Python script, and a result does not keep "
            "its code. Run that script again, or choose other policies"
        )
    else:
        raise InputError(f"{unknown('policy', source, BUILT_IN)} (a policy file ends in .py)")
    defined = {
        kind
        for _, kind in inspect.getmembers(module, _is_class)
        if issubclass(kind, Policy) and kind.__module__ == module.__name__
    }
    leaves = [kind for kind in defined if not defined.intersection(kind.__subclasses__())]
    if len(leaves) != 1:
        found = ", ".join(sorted(kind.__name__ for kind in leaves)) or "none"
        raise InputError(f"{source} must define one subclass of mplslab.Policy; it has {found}")
    kind = _require_concrete(leaves[0], source)
    if is_file(source):
        limit_time(kind)
    return kind


def _require_concrete(kind: type[Policy], source: str) -> type[Policy]:
    if inspect.isabstract(kind):
        missing = (name for name in _METHODS if name in kind.__abstractmethods__)
        method = _METHODS[next(missing, "place")]
        raise InputError(f"{source}: {kind.__name__} needs {method}")
    return kind


def _is_class(member: object) -> TypeGuard[type[Any]]:
    """Python 3.10 takes `tuple[str, str]` for a class, and `issubclass` then raises."""
    return inspect.isclass(member) and not isinstance(member, GenericAlias)


def describe_failure(error: BaseException, kind: type[Policy]) -> str:
    """An exception from a policy's code in one line, with the place in a user's file."""
    if kind.__module__.startswith("controllers.policies.") and isinstance(error, ValueError):
        return str(error)
    # A script's own module may have no file, and is not there at all in another process.
    file = getattr(kind, "_defined_in", None) or sys.modules[kind.__module__].__file__
    return with_location(error, file or "")


def with_location(error: BaseException, file: str) -> str:
    """An exception in one line, which starts with its last place in `file`."""
    if isinstance(error, Terminated):  # SIGTERM is not the policy's fault.
        raise error
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == file]
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename == file:
        lines, text = [error.lineno], error.msg
    place = f"{file}:{lines[-1]}" if lines else file
    return f"{place}: {type(error).__name__}: {text}"


class _SiblingFinder(MetaPathFinder):
    """Lets the policy file that was loaded last import the files in its own folder."""

    def __init__(self) -> None:
        self._folder = ""
        self._found: set[str] = set()

    def look_in(self, folder: Path) -> None:
        for name in [name for name in sys.modules if name.partition(".")[0] in self._found]:
            del sys.modules[name]
        self._folder, self._found = str(folder), set()
        if self not in sys.meta_path:
            sys.meta_path.append(self)

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, [self._folder]) if path is None else None
        if spec:
            self._found.add(name)
        return spec


_SIBLINGS = _SiblingFinder()


def _import_file(path: Path) -> ModuleType:
    """Run the file again each time, and write no bytecode, which under sudo would be root's."""
    try:
        code = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the policy file {path}: {error.strerror}") from None
    module = ModuleType(f"mplslab_policy_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # Dataclasses look their module up by name.
    _SIBLINGS.look_in(path.parent)
    try:
        exec(compile(code, str(path), "exec", dont_inherit=True), module.__dict__)
    except (Exception, SystemExit) as error:
        raise InputError(with_location(error, str(path)) + _hidden_sibling(error, path)) from None
    return module


def _hidden_sibling(error: BaseException, policy: Path) -> str:
    """A hint, if the policy failed to import a file beside it that has one of our names."""
    name = (error.name or "").partition(".")[0] if isinstance(error, ImportError) else ""
    for sibling in (policy.with_name(f"{name}.py"), policy.parent / name):
        if name in ("configs", "controllers", "experiments", "testbed") and sibling.exists():
            return (
                f". Your {sibling} cannot be imported, because mplslab has a package named "
                f"{name!r}. Rename yours"
            )
    return ""
