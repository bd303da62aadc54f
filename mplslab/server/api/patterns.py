"""Encode and decode a traffic pattern for the API. Only the client reads a trace's file."""

from pathlib import Path
from typing import Any

from controllers.errors import InputError
from experiments.scenario.flows import checked_pattern
from experiments.scenario.reading.document import fold_key, parse_document
from experiments.scenario.reading.fields import FieldError, Number
from experiments.scenario.reading.limits import too_many
from experiments.scenario.reading.python_values import python_document
from experiments.scenario.traces import read_trace, trace_lines
from testbed.patterns import Pattern

MOST_PACKETS = 200_000
"""The limit for a trace, so that its lines fit in the body of a call."""


def to_send(pattern: object, payload: int | None) -> object:
    """The pattern as JSON, with the lines of a trace in place of its file."""
    plain = _plain(pattern)
    for key, file in plain.items() if isinstance(plain, dict) else ():
        if fold_key(key) == "trace" and isinstance(file, str):
            try:
                packets = read_trace(file, Path(), payload)
            except FieldError as error:
                raise InputError(str(error)) from None
            _check_length(len(packets))
            return plain | {key: trace_lines(packets, sizes=not payload)}
    return _with_numbers(plain)


def received(pattern: object, tcp: bool, payload: int | None, size: int | None) -> Pattern:
    checked = checked_pattern(_plain(pattern), None, tcp, payload, size)
    _check_length(len(checked.trace))
    return checked


def _plain(pattern: object) -> Any:
    """The pattern in the form that the scenario reader gives. A mapping may be YAML text."""
    if isinstance(pattern, str) and (pattern.lstrip().startswith("{") or ": " in pattern):
        return parse_document(pattern, Path("pattern")).data
    return python_document("pattern", pattern).data


def _with_numbers(plain: Any) -> Any:
    """Send numbers as JSON numbers, because text would need a unit."""
    if isinstance(plain, dict):
        return {
            key: float(item) if isinstance(item, Number) else item for key, item in plain.items()
        }
    return plain


def _check_length(packets: int) -> None:
    if packets > MOST_PACKETS:
        raise InputError(f"the trace has {too_many('packets', MOST_PACKETS)} in a live lab")
