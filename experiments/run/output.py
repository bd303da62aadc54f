"""The folder that a run's results go to. Nothing that was there is overwritten."""

import itertools
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from pydantic_core import to_json

from controllers.loading.spec import PolicySpec, is_file
from experiments import disk
from experiments.disk import DiskFull, cannot_write, write_to_fallback
from experiments.run.csv_tables import TABLE_NAMES, render_tables
from experiments.run.results import Result
from testbed.sandbox.ownership import hand_over, make_folder

RESULT, REPORT, _EARLIER = "result.json", "report.html", "earlier"
SIMULATION, CLAIMS = "simulation.json", "claims.json"
_OTHER_TABLES = ("runs.csv", "final-lsps.csv", "final-requests.csv", "claims.csv")
_STUDIES = ("comparison.json", "comparison.csv", "survey.json", "survey.csv")
_FILES = (RESULT, REPORT, SIMULATION, CLAIMS, *TABLE_NAMES, *_OTHER_TABLES, *_STUDIES)
_POLICY_FOLDERS = ("iperf", "pcap", "policy", "data")
_HEADROOM_BYTES = 64 << 20


class Output:
    """Without `folder`, a new one under `results` is named after the scenario and the time."""

    def __init__(
        self,
        folder: Path | None,
        scenario: str,
        policies: Sequence[str],
        note: Callable[[str], None],
    ) -> None:
        names = disk.distinct(policies, taken=[*_FILES, _EARLIER])
        self._policy_folders = dict(zip(policies, names, strict=True))
        self._note = note
        self._claimed = False
        self._written: set[Path] = set()
        self._rescuing = False
        self._failure: DiskFull | None = None
        self._headroom: int | None = None
        try:
            self.folder = folder or _new_folder(Path("results"), f"{disk.safe(scenario)}-")
            make_folder(self.folder)
            if not os.access(self.folder, os.W_OK | os.X_OK):
                raise PermissionError(0, "Permission denied")
        except OSError as error:
            raise cannot_write(f"results to {folder or 'results'}", error) from None
        self._made = None if folder else self.folder
        self._lock = disk.lock(self.folder)

    @contextmanager
    def rescuing(self) -> Iterator[None]:
        """In this block, results that cannot be written go to a temporary folder instead.

        It then raises at its end, and says where they are. A folder that we named is removed if it
        has stayed empty.
        """
        self._rescuing = True
        try:
            yield
        finally:
            self._rescuing = False
            self.discard_if_empty()
        if self._failure:
            raise self._failure

    def append(self, policy: str, name: str, data: bytes) -> None:
        """Add to one of a policy's own files."""
        self._persist(lambda: self._append(policy, name, data))
        self._written.add(Path(self._policy_folders[policy], name))

    def capture(self, policy: str, name: str, data: bytes) -> None:
        """Add to a capture, or raise `DiskFull` if that would leave the results too little room."""
        with _writing(self.folder):
            free = shutil.disk_usage(self.folder).free
        if self._headroom is None:
            self._headroom = min(_HEADROOM_BYTES, free // 2)
        if self._failure or free - len(data) < self._headroom:
            raise DiskFull(f"the disk of {self.folder} is nearly full")
        self._append(policy, name, data)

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
        self.write(name, json_text(data) + "\n")

    def write(self, name: str, text: str) -> None:
        """Replace a file in one step, so that it is never seen half written."""
        self._persist(lambda: self._write(name, text))

    def discard_if_empty(self) -> None:
        if self._made:
            with suppress(OSError):  # It holds something.
                self._made.rmdir()

    def _persist(self, write: Callable[[], None]) -> None:
        try:
            write()
        except DiskFull as error:
            if not self._rescuing or not self._move_out(write):
                raise
            self._failure = DiskFull(f"{error}; the results are in {self.folder} instead")
            self._note(f"The results do not fit where they were meant to go: {self._failure}.")

    def _move_out(self, write: Callable[[], None]) -> bool:
        """Find room for the files written so far, but for captures, and for one more."""
        home, claimed, written = self.folder, self._claimed, list(self._written)

        def fill(folder: Path) -> None:
            self.folder, self._claimed = folder, True
            for name in written:
                with suppress(FileNotFoundError):  # The folder itself may have gone.
                    make_folder((folder / name).parent)
                    hand_over(Path(shutil.copy(home / name, folder / name)))
            write()

        found = None
        try:
            found = write_to_fallback(fill)
        finally:
            if found is None:
                self.folder, self._claimed = home, claimed
        for name in written if found else ():  # They would be of different ages.
            with suppress(OSError):
                (home / name).unlink()
                for parent in name.parents[:-1]:
                    (home / parent).rmdir()
        return found is not None

    def _append(self, policy: str, name: str, data: bytes) -> None:
        path = self.folder / self._policy_folders[policy] / name
        with _writing(path):
            self._set_aside()
            make_folder(path.parent)
            size = path.stat().st_size if path.exists() else 0
            try:
                with path.open("ab") as file:
                    hand_over(path)
                    file.write(data)
            except OSError:  # A capture must not end in half a record.
                if size:
                    os.truncate(path, size)
                else:
                    path.unlink(missing_ok=True)
                raise

    def _write(self, name: str, text: str) -> None:
        path = self.folder / name
        draft = path.with_name(f".{name}.{os.getpid()}")
        with _writing(path):
            self._set_aside()
            try:
                draft.write_bytes(text.encode())
                hand_over(draft)
                draft.replace(path)
                self._written.add(Path(name))
            finally:
                draft.unlink(missing_ok=True)

    def _set_aside(self) -> None:
        """Move earlier results away, but only once there is something to put in their place."""
        if not self._claimed:
            self._move_earlier()
            self._claimed = True

    def _move_earlier(self) -> None:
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
                return disk.distinct([each["label"] for each in listed], [*_FILES, _EARLIER])
        return []


class NoOutput(Output):
    """Writes nothing and makes no folder, for a caller that wants only the result."""

    def __init__(self) -> None:
        self.folder = Path(os.devnull)

    @contextmanager
    def rescuing(self) -> Iterator[None]:
        yield

    def append(self, policy: str, name: str, data: bytes) -> None:
        pass

    def capture(self, policy: str, name: str, data: bytes) -> None:
        pass

    def save(self, result: Result) -> None:
        pass

    def write(self, name: str, text: str) -> None:
        pass


def json_text(data: object, ascii_only: bool = False) -> str:
    """Python's own encoder is many times slower when it indents, but only it can refuse a NaN."""
    with suppress(ValueError):
        text = to_json(data, indent=1).decode()
        if "NaN" not in text and "Infinity" not in text and (text.isascii() or not ascii_only):
            return text
    return json.dumps(data, indent=1, ensure_ascii=ascii_only, allow_nan=False)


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
        raise DiskFull(f"cannot write {path}: {error.strerror}") from None
