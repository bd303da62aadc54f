"""A job together with the user's code that it needs, for a worker that lacks those files.

A scenario in memory already holds its topology, demands, commands and traces. Only its policies
refer to files: a policy file and what it imports from its folder, or a script's own modules.
"""

import ast
import io
import pickle
import site
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers.errors import InputError, LabError
from controllers.loading.objects import PolicyObject
from controllers.loading.spec import PolicySpec, is_file
from experiments.disk import no_scratch, scratch_folder

_INSTALLED = {*sys.stdlib_module_names, "controllers", "experiments", "mplslab", "testbed"}
_MODULES = "modules"
"""The bundle's folder for a script's own modules. Folders of policy files have numbers."""


@dataclass(frozen=True)
class JobBundle:
    """`call` is the pickled function and job. `origins` has the user's path of each folder."""

    call: bytes
    files: Mapping[str, bytes]
    origins: Mapping[str, str]


class JobPacker:
    """Reads each file once, so that all jobs get the same code even if the user edits it."""

    def __init__(self) -> None:
        self._policy_files: dict[Path, dict[str, bytes]] = {}
        self._script_modules: dict[PolicyObject, dict[str, bytes]] = {}

    def pack(self, work: Callable[[Any], object], job: object) -> JobBundle:
        files: dict[str, bytes] = {}
        folders: dict[Path, str] = {}

        def bundled_policy(value: object) -> dict[str, Any] | None:
            """The fields of a policy from a file, with its path inside the bundle."""
            if not isinstance(value, PolicySpec):
                return None
            if isinstance(value.source, PolicyObject):
                files.update(self._modules_of(value.source))
            elif is_file(value.source):
                return vars(value) | {"source": self.add_file(Path(value.source), folders, files)}
            return None

        call = _dump((work, job), bundled_policy)
        return JobBundle(call, files, {name: str(path) for path, name in folders.items()})

    def add_file(self, policy_file: Path, folders: dict[Path, str], files: dict[str, bytes]) -> str:
        """Add a policy file and its imports to `files`, and return its name there."""
        if policy_file not in self._policy_files:
            self._policy_files[policy_file] = _with_imports(policy_file.parent, [policy_file])
        folder = folders.setdefault(policy_file.parent, str(len(folders) + 1))
        for name, code in self._policy_files[policy_file].items():
            files[f"{folder}/{name}"] = code
        return f"{folder}/{policy_file.name}"

    def _modules_of(self, policy: PolicyObject) -> dict[str, bytes]:
        """A pickle holds the script's own classes whole, but only the names of imported modules."""
        if policy not in self._script_modules:
            pickled = pickle.dumps(policy)
            self._script_modules[policy] = {
                f"{_MODULES}/{file}": code
                for name, folder in _own_modules(pickled)
                for file, code in _with_imports(folder, _module_files(folder, name)).items()
            }
        return self._script_modules[policy]


def run_bundle(bundle: JobBundle) -> object:
    """Do the job on a worker. Its messages name the user's files, and not the worker's copies."""
    if not bundle.files:
        work, job = pickle.loads(bundle.call)
        return work(job)
    with scratch_folder("mplslab-job-") as scratch, _importing_from(Path(scratch, _MODULES)):
        write_files(Path(scratch), bundle.files)

        def local_policy(fields: dict[str, Any]) -> PolicySpec:
            fields["source"] = str(Path(scratch, fields["source"]))
            return PolicySpec(**fields)

        def original_text(value: object) -> str | None:
            if type(value) is not str or scratch not in value:
                return None
            for name, origin in bundle.origins.items():
                value = value.replace(f"{scratch}/{name}/", f"{origin.rstrip('/')}/")
            return value.replace(f"{scratch}/{_MODULES}/", "")

        work, job = _load(bundle.call, local_policy)
        try:
            result = work(job)
        except LabError as error:
            raise type(error)(original_text(str(error)) or str(error)) from None
        return _load(_dump(result, original_text), str)


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    for name, code in files.items():
        try:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(code)
        except OSError as error:  # The machine is at fault, so the job must not count as failed.
            raise no_scratch(error) from None


def _dump(value: object, substitute: Callable[[object], object]) -> bytes:
    """Pickle `value`. Any part for which `substitute` is not None is stored as that substitute."""

    class SubstitutingPickler(pickle.Pickler):
        def persistent_id(self, part: object) -> object:
            return substitute(part)

    file = io.BytesIO()
    SubstitutingPickler(file).dump(value)
    return file.getvalue()


def _load(pickled: bytes, restore: Callable[[Any], object]) -> Any:
    """Unpickle what `_dump` made, calling `restore` for each substitute."""

    class RestoringUnpickler(pickle.Unpickler):
        def persistent_load(self, substitute: Any) -> object:
            return restore(substitute)

    return RestoringUnpickler(io.BytesIO(pickled)).load()


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """The modules are forgotten afterwards, since the next job may bring others of those names."""
    sys.path.append(str(folder))
    try:
        yield
    finally:
        sys.path.remove(str(folder))
        for name, module in list(sys.modules.items()):
            if str(getattr(module, "__file__", None)).startswith(str(folder)):
                del sys.modules[name]


def _own_modules(pickled: bytes) -> Iterator[tuple[str, Path]]:
    """The name and folder of each top-level module that the pickle names, unless installed."""
    installed = [Path(each) for each in (sys.prefix, sys.base_prefix, site.getusersitepackages())]
    for name, module in list(sys.modules.items()):
        if "." in name or name in _INSTALLED or name == "__main__" or name.encode() not in pickled:
            continue
        place = getattr(module, "__path__", None) or [getattr(module, "__file__", None)]
        for path in (Path(each) for each in place if isinstance(each, str)):
            if not any(map(path.is_relative_to, installed)):
                yield name, path.parent


def _with_imports(folder: Path, files: Iterable[Path]) -> dict[str, bytes]:
    """The files, and the modules and packages in `folder` that they import, even in a function."""
    found: dict[Path, bytes] = {}
    waiting = list(files)
    while waiting:
        if (file := waiting.pop()) in found:
            continue
        try:
            found[file] = file.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None
        for name in set(_imported(found[file])) - _INSTALLED:
            waiting += _module_files(folder, name)
    return {file.relative_to(folder).as_posix(): found[file] for file in sorted(found)}


def _module_files(folder: Path, name: str) -> Iterator[Path]:
    return filter(Path.is_file, [folder / f"{name}.py", *(folder / name).rglob("*.py")])


def _imported(code: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # The run that imports such a file reports the error.
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
