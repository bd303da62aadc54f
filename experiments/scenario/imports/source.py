"""How a user names a network: a file or a name, then options, as in `a.gml,capacity=1G`."""

import glob
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field

from controllers.errors import InputError, unknown
from controllers.units import parse_rate
from experiments.scenario.reading.fields import (
    FieldError,
    Rate,
    Section,
    Time,
    from_text,
    one_of,
    validated,
)
from experiments.scenario.reading.limits import MAX_DELAY_S, MAX_QUEUE


def _unit(text: str) -> int:
    return parse_rate(f"1{text}" if text[:1].isalpha() else text)


_Unit = Annotated[int, from_text(_unit), Field(gt=0)]


class SourceOptions(Section):
    """The first four options apply to links for which the file gives no such setting."""

    capacity: Annotated[Rate, Field(gt=0)] | None = None
    delay: Annotated[Time, Field(le=MAX_DELAY_S)] | None = None
    metric: Annotated[int, Field(ge=1)] | None = None
    queue: Annotated[int, Field(ge=1, le=MAX_QUEUE)] | None = None
    unit: _Unit | None = None
    demand_unit: _Unit | None = None
    decimal: Annotated[str, one_of("decimal mark", {"point": ".", "comma": ","})] | None = None
    demands: Annotated[str, Field(min_length=1)] | None = None


@dataclass(frozen=True)
class Source:
    """`part` chooses among the networks of one file, as in `nets.py:ring`."""

    location: str
    folder: Path = Path()
    part: str | None = None
    words: tuple[str, ...] = ()

    @classmethod
    def parse(cls, text: str, folder: Path = Path()) -> "Source":
        """If a file with a comma in its name exists, that comma is part of the name."""
        pieces = text.split(",")
        for end in range(min(len(pieces), 16), 0, -1):
            location, part = ",".join(pieces[:end]), None
            if match := re.fullmatch(r"(.*\.py):([^,]+)", location):
                location, part = match[1], match[2].strip()
            if cls(location, folder).exists:
                break
        words = tuple(filter(None, map(str.strip, pieces[end:])))
        return cls(location, folder, part, words)

    @property
    def path(self) -> Path:
        return self.folder / self.location

    @property
    def exists(self) -> bool:
        return os.path.isfile(self.path)  # noqa: PTH113 (Path raises on a name that is too long)

    @property
    def files(self) -> list[Path]:
        """Those that a pattern or a folder names, in the order of their names and numbers."""
        if self.exists or "\0" in self.location:
            return []
        is_folder = bool(self.location) and os.path.isdir(self.path)  # noqa: PTH112
        pattern = f"{glob.escape(self.location)}/*" if is_folder else self.location
        paths = (self.folder / x for x in glob.glob(pattern, root_dir=self.folder))  # noqa: PTH207

        def order(path: Path) -> list[int | str]:
            return [int(x) if x.isdecimal() else x for x in re.split(r"(\d+)", str(path))]

        return sorted(filter(Path.is_file, paths), key=order)

    def settings(self, taken: Collection[str] = ()) -> dict[str, str]:
        """The options as written, without the words that a reader has `taken`."""
        given: dict[str, str] = {}
        for word in self.words:
            if word in taken:
                continue
            key, equals, value = map(str.strip, word.partition("="))
            if not equals:
                raise self._error(f"{word!r} is not an option such as capacity=1Gbps")
            if key not in SourceOptions.model_fields:
                raise self._error(unknown("option", key, SourceOptions.model_fields))
            if key in given:
                raise self._error(f"the option {key!r} is repeated")
            given[key] = value
        return given

    def options(self, taken: Collection[str] = ()) -> SourceOptions:
        try:
            return validated(SourceOptions, self.settings(taken))
        except FieldError as error:
            raise self._error(str(error)) from None

    def _error(self, message: str) -> InputError:
        return InputError(f"{self.location}: {message}")
