"""A flow's `pattern`: a word, or a mapping for bursts, a lognormal's spread or a trace."""

from pathlib import Path
from typing import Annotated, Any, get_args

from pydantic import Field

from controllers.errors import unknown
from experiments.files.fields import FieldError, Section, Time, one_of, validated
from experiments.files.numerals import plain
from experiments.files.traces import read_trace
from testbed.patterns import CONSTANT, Lengths, Pattern

WORDS = {str(each): each for each in (CONSTANT, Pattern("poisson"), Pattern("lognormal"))}
_FORMS = "{burst: 1s, idle: 2s}, {lognormal: 1.5} or {trace: FILE}"
_Period = Annotated[Time, Field(ge=0.001)]


class PatternSection(Section):
    burst: _Period | None = None
    idle: _Period | None = None
    lengths: Annotated[Lengths, one_of("lengths", {w: w for w in get_args(Lengths)})] = "fixed"
    lognormal: Annotated[float, Field(gt=0, le=3)] | None = None
    trace: Any = None


def read_pattern(written: object, folder: Path | None, payload: int | None = None) -> Pattern:
    """A trace's file is looked for in `folder`. With None, a trace must list its lines.

    `payload` is for a trace that has no sizes. Raises `FieldError`, or `InputError` for a file.
    """
    if written is None:
        return CONSTANT
    if isinstance(written, str):
        if (word := plain(written).strip().casefold()) in WORDS:
            return WORDS[word]
        raise FieldError(f"{unknown('pattern', written, WORDS)} (or write {_FORMS})")
    if not isinstance(written, dict):
        raise FieldError(f"a pattern is one of {', '.join(WORDS)}, or {_FORMS}")
    section = validated(PatternSection, written)
    given = {key for key in section.model_fields_set if getattr(section, key) is not None}
    if given == {"trace"}:
        return Pattern("trace", trace=read_trace(section.trace, folder, payload))
    if section.lognormal and given == {"lognormal"}:
        return Pattern("lognormal", sigma=section.lognormal)
    if section.burst and section.idle and given <= {"burst", "idle", "lengths"}:
        return Pattern(
            "bursts", burst_s=section.burst, idle_s=section.idle, lengths=section.lengths
        )
    raise FieldError(f"a pattern with keys is {_FORMS}")
