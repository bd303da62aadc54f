"""A scenario with one policy, as data and files that any machine can load with any seed.

A digest of this form identifies a sweep's point, in its checkpoint too.
"""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers.loading.spec import is_file
from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import Document
from experiments.scenario.scenario_file import parse_scenario
from experiments.studies.job_bundle import JobPacker, write_files
from experiments.studies.sweep.editing import as_written


@dataclass(frozen=True)
class PackedScenario:
    """`scenario` includes its topology and commands. `policy` refers to keys of `files`."""

    scenario: dict[str, Any]
    policy: dict[str, Any]
    files: Mapping[str, bytes]

    def unpack(self, folder: Path, seed: int) -> Scenario:
        write_files(folder, self.files)
        data = self.scenario | {"policies": [self.policy]}
        return parse_scenario(Document(folder / "scenario.yaml", data, {}), seed=seed)


class ScenarioPacker:
    """Reads each file once, so that an edit during the sweep does not change its points."""

    def __init__(self) -> None:
        self._packer = JobPacker()
        self._parts: dict[str, Any] = {}

    def pack(self, scenario: Scenario, label: str) -> PackedScenario:
        data = as_written(dict(scenario.document))
        (policy,) = [each for each in data.pop("policies") if each["label"] == label]
        for key in ("seed", "description"):
            data.pop(key, None)
        # Equal parts are stored once, since thousands of points may have one large topology.
        data = {key: self._parts.setdefault(digest(part), part) for key, part in data.items()}
        folders: dict[Path, str] = {}
        files: dict[str, bytes] = {}
        policy = _renamed(policy, lambda path: self._packer.add_file(path, folders, files))
        return PackedScenario(data, policy, files)


def digest(*parts: object) -> str:
    text = json.dumps(parts, default=bytes.hex)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _renamed(policy: dict[str, Any], rename: Callable[[Path], str]) -> dict[str, Any]:
    if is_file(policy["name"]):
        return policy | {"name": rename(Path(policy["name"]))}
    if isinstance(schemes := policy.get("routing"), list):
        return policy | {"routing": [_renamed(each, rename) for each in schemes]}
    return policy
