"""A scenario with one policy, packed so that a machine with none of its files can run it."""

import ast
import hashlib
import json
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers.errors import InputError
from controllers.loading.spec import is_file
from experiments.disk import no_scratch
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import Document
from experiments.scenario.scenario_file import parse_scenario
from experiments.studies.sweep.editing import as_written

_INSTALLED = {*sys.stdlib_module_names, "controllers", "experiments", "mplslab", "testbed"}


@dataclass(frozen=True)
class PackedScenario:
    """`scenario` holds its topology and commands, and `policy` names its `files` by their keys."""

    scenario: dict[str, Any]
    policy: dict[str, Any]
    files: Mapping[str, bytes]

    def unpack(self, folder: Path, seed: int) -> Scenario:
        for name, code in self.files.items():
            try:
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (folder / name).write_bytes(code)
            except OSError as error:  # No fault of this point's, so it is not recorded as one.
                raise no_scratch(error) from None
        data = self.scenario | {"policies": [self.policy]}
        return parse_scenario(Document(folder / "scenario.yaml", data, {}), seed=seed)


class ScenarioPacker:
    """Reads each file once, so that an edit while a sweep runs does not reach it."""

    def __init__(self) -> None:
        self._code: dict[Path, dict[str, bytes]] = {}
        self._parts: dict[str, Any] = {}

    def pack(self, scenario: Scenario, label: str) -> PackedScenario:
        data = as_written(dict(scenario.document))
        (policy,) = [each for each in data.pop("policies") if each["label"] == label]
        for key in ("seed", "description"):
            data.pop(key, None)
        # Thousands of parcels may have the same large topology.
        data = {key: self._parts.setdefault(digest(part), part) for key, part in data.items()}
        folders: dict[Path, int] = {}
        files: dict[str, bytes] = {}

        def enclose(path: Path) -> str:
            if path not in self._code:
                self._code[path] = _with_imports(path)
            folder = folders.setdefault(path.parent, len(folders) + 1)
            files.update({f"{folder}/{name}": code for name, code in self._code[path].items()})
            return f"{folder}/{path.name}"

        return PackedScenario(data, _renamed(policy, enclose), files)


def digest(*parts: object) -> str:
    text = json.dumps(parts, default=bytes.hex)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _renamed(policy: dict[str, Any], rename: Callable[[Path], str]) -> dict[str, Any]:
    if is_file(policy["name"]):
        return policy | {"name": rename(Path(policy["name"]))}
    if isinstance(schemes := policy.get("routing"), list):
        return policy | {"routing": [_renamed(each, rename) for each in schemes]}
    return policy


def _with_imports(path: Path) -> dict[str, bytes]:
    """A policy file, and the modules and packages beside it that it imports, however late."""
    found: dict[Path, bytes] = {}
    waiting = [path]
    while waiting:
        if (file := waiting.pop()) in found:
            continue
        try:
            found[file] = file.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None
        for name in set(_imported(found[file])) - _INSTALLED:
            beside = [path.with_name(f"{name}.py"), *path.with_name(name).rglob("*.py")]
            waiting += filter(Path.is_file, beside)
    return {file.relative_to(path.parent).as_posix(): found[file] for file in sorted(found)}


def _imported(code: bytes) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # A run that imports such a file says what is wrong.
        for node in ast.walk(ast.parse(code)):
            if isinstance(node, ast.Import):
                yield from (alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]
