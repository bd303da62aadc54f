"""The folder that a run's results go to. Nothing that was there is overwritten."""

import itertools
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from controllers.errors import InputError, LabError
from controllers.policies.loading import PolicySpec, is_file
from experiments import filenames
from experiments.csv_tables import TABLE_NAMES, render_tables
from experiments.results import Result
from testbed.ownership import hand_over, make_folder

RESULT, REPORT, _EARLIER = "result.json", "report.html", "earlier"
SIMULATION, CLAIMS = "simulation.json", "claims.json"
_OTHER_TABLES = ("runs.csv", "final-lsps.csv", "final-requests.csv", "claims.csv")
_FILES = (RESULT, REPORT, SIMULATION, CLAIMS, *TABLE_NAMES, *_OTHER_TABLES)
_POLICY_FOLDERS = ("iperf", "pcap", "policy", "data")


class Output:
    """Without `folder`, a new one under `results` is named after the scenario and the time."""

    def __init__(
        self,
        folder: Path | None,
        scenario: str,
        policies: Sequence[str],
        note: Callable[[str], None],
    ) -> None:
        names = filenames.distinct(policies, taken=[*_FILES, _EARLIER])
        self._policy_folders = dict(zip(policies, names, strict=True))
        self._named_by_us = folder is None
        self._note = note
        self._claimed = False
        try:
            self.folder = folder or _new_folder(Path("results"), f"{filenames.safe(scenario)}-")
            make_folder(self.folder)
            if not os.access(self.folder, os.W_OK | os.X_OK):
                raise PermissionError(0, "Permission denied")
        except OSError as error:
            why = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"cannot write results to {folder or 'results'}: {why}") from None

    def append(self, policy: str, name: str, data: bytes) -> None:
        """Add to one of a policy's own files."""
        path = self.folder / self._policy_folders[policy] / name
        with _writing(path):
            self._set_aside()
            make_folder(path.parent)
            with path.open("ab") as file:
                file.write(data)
            hand_over(path)

    def keep_policy(self, policy: PolicySpec) -> None:
        """Copy a user's own policy file."""
        if is_file(policy.source):
            with suppress(OSError):
                code = Path(policy.source)
                self.append(policy.label, f"policy/{code.name}", code.read_bytes())

    def save(self, result: Result) -> None:
        data = result.to_json()
        self.write_json(RESULT, data)
        for name, text in render_tables(data).items():
            self.write(name, text)

    def write_json(self, name: str, data: object) -> None:
        self.write(name, json.dumps(data, indent=1, ensure_ascii=False, allow_nan=False) + "\n")

    def write(self, name: str, text: str) -> None:
        """Replace a file in one step, so that it is never seen half written."""
        path = self.folder / name
        draft = path.with_name(f".{name}.{os.getpid()}")
        with _writing(path):
            self._set_aside()
            try:
                draft.write_bytes(text.encode())
                hand_over(draft)
                draft.replace(path)
            finally:
                draft.unlink(missing_ok=True)

    def discard_if_empty(self) -> None:
        if self._named_by_us and not any(self.folder.iterdir()):
            self.folder.rmdir()

    def _set_aside(self) -> None:
        """Move earlier results away, but only once there is something to put in their place."""
        if self._claimed:
            return
        self._claimed = True
        found = [self.folder / name for name in _FILES if (self.folder / name).exists()]
        ours = {*self._policy_folders.values(), *self._earlier_policies()}
        found += [
            path
            for name in _POLICY_FOLDERS
            for path in self.folder.glob(f"*/{name}")
            if path.parent.name in ours
        ]
        if not found:
            return
        earlier = _new_folder(self.folder / _EARLIER, "")
        for path in found:
            target = earlier / path.relative_to(self.folder)
            make_folder(target.parent)
            path.rename(target)
            if path.parent != self.folder and not any(path.parent.iterdir()):
                path.parent.rmdir()
        self._note(f"The results that were there are now in {earlier}.")

    def _earlier_policies(self) -> list[str]:
        for name in (RESULT, SIMULATION):
            with suppress(OSError, ValueError, LookupError, TypeError):
                listed = json.loads((self.folder / name).read_bytes())["scenario"]["policies"]
                return filenames.distinct([each["label"] for each in listed], [*_FILES, _EARLIER])
        return []


def _new_folder(parent: Path, prefix: str) -> Path:
    make_folder(parent)
    name = f"{prefix}{datetime.now():%Y%m%d-%H%M%S}"
    for count in itertools.count(1):
        folder = parent / (name if count == 1 else f"{name}.{count}")
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    hand_over(folder)
    return folder


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LabError(f"cannot write {path}: {error.strerror}") from None
