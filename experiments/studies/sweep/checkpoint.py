"""A sweep's finished points, kept in its folder so that it can resume after any interruption."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from controllers.errors import InputError
from experiments.build import FORMAT
from experiments.disk import DiskFull
from experiments.run.output import json_file
from experiments.studies.sweep.points import PointRecord
from testbed.sandbox.ownership import hand_over

INPUTS, RECORDS = "sweep.json", "points.jsonl"

_RECORD = TypeAdapter(PointRecord)
_ELSEWHERE = "give another --out, to start afresh"


class Checkpoint:
    """The file has a line for each finished point. A cut or damaged line is ignored."""

    def __init__(self, folder: Path, inputs: Mapping[str, str]) -> None:
        """Reads the folder, and writes nothing. Raises `InputError` if `inputs` have changed."""
        self.records: dict[tuple[str, int], PointRecord] = {}
        self.damaged = 0
        self._folder = folder
        self._inputs = dict(inputs)
        try:
            with suppress(FileNotFoundError), (folder / RECORDS).open("rb") as file:
                for line in file:
                    self._read(line)
        except OSError as error:
            raise InputError(f"cannot read {folder / RECORDS}: {error.strerror}") from None
        if (folder / INPUTS).exists() or (folder / RECORDS).exists():
            self._compare(self._earlier_inputs())

    def add(self, record: PointRecord) -> None:
        line = _RECORD.dump_json(record) + b"\n"
        with self._writing(), (self._folder / RECORDS).open("ab") as file:
            file.write(line)
        self._read(line)  # Read back, so that it equals the record after a restart.

    def save(self, partial: bool = False) -> None:
        """Rewrite both files, in an order that does not depend on which point finished first."""
        about = json_file({"format": FORMAT, "partial": partial, "inputs": self._inputs})
        lines = (_RECORD.dump_json(self.records[each]) + b"\n" for each in sorted(self.records))
        for name, data in ((INPUTS, [about.encode()]), (RECORDS, lines)):
            draft = self._folder / f".{name}"
            with self._writing(), draft.open("wb") as file:
                try:
                    file.writelines(data)
                    file.flush()
                    os.fsync(file.fileno())
                    hand_over(draft)
                    draft.replace(self._folder / name)
                finally:
                    draft.unlink(missing_ok=True)

    def discard_if_empty(self) -> None:
        for name in () if self.records else (RECORDS, INPUTS):
            (self._folder / name).unlink(missing_ok=True)

    def _read(self, line: bytes) -> None:
        try:
            record = _RECORD.validate_json(line)
        except ValidationError:
            self.damaged += 1
        else:
            self.records[record.key, record.seed] = record

    def _earlier_inputs(self) -> dict[str, str]:
        path = self._folder / INPUTS
        try:
            about = json.loads(path.read_bytes())
            version, earlier = about["format"], dict(about["inputs"])
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(f"{path} is missing, damaged or not a sweep's; {_ELSEWHERE}") from None
        if version != FORMAT:
            raise InputError(f"{path} is from a later version of mplslab; {_ELSEWHERE}")
        return earlier

    def _compare(self, earlier: dict[str, str]) -> None:
        changed = [name for name, now in self._inputs.items() if earlier.get(name, now) != now]
        if not changed:
            self._inputs = earlier | self._inputs
        elif any(record.error is None for record in self.records.values()):
            raise InputError(
                f"{changed[0]} has changed since the results in {self._folder} were made, "
                f"and old and new would not compare; undo the change, or {_ELSEWHERE}"
            )
        else:
            self.records.clear()  # There are only failures, which the change may have fixed.

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DiskFull(f"cannot write to {self._folder}: {error.strerror}") from None
