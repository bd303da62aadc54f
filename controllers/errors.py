"""The errors that users see as one message, without a traceback, and helpers for their text."""

import difflib
import re
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

_LONGEST_WORD = 200
_LONGEST_MESSAGE = 2000
_CONTROLS = re.compile(r"[\0-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class LabError(Exception):
    """Something failed, and the message says what and why."""

    result: Any = None
    """From `mplslab.run` and `mplslab.simulate`: what had been measured, if anything."""


class InputError(LabError):
    """A file, a name or an option is wrong."""

    def __init__(self, message: str) -> None:
        if len(message) > _LONGEST_MESSAGE:  # It quotes a value, which may be of any length.
            half = _LONGEST_MESSAGE // 2
            message = f"{message[:half]} ... {message[-half:]}"
        super().__init__(printable(message))


class SetupError(LabError):
    """This machine lacks something: root, a program or a kernel feature."""


class Refused(LabError):  # noqa: N818
    """The policy found no room for an LSP or a request, and nothing was changed."""


class PolicyError(LabError):
    """A policy raised an exception, or made a decision that cannot be carried out."""


class DataplaneError(LabError):
    """A router refused a change to its tables, or did not answer."""


def printable(text: str) -> str:
    """Escape control characters, so that a terminal shows them and does not act on them."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and suggest the nearest or list the choices."""
    choices = list(known)
    name = name if len(name) <= _LONGEST_WORD else f"{name[:_LONGEST_WORD]}..."
    folded = {choice.casefold(): choice for choice in reversed(choices)}
    message = f"unknown {kind} {name!r}"
    if near := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"{message}; did you mean {folded[near[0]]!r}?"
    if not choices:
        return f"{message}; there are none to choose from"
    return f"{message}; choose from {first_names(choices, 15)}"


def first_names(names: Sequence[str], most: int) -> str:
    """As in `A, B, C and 4 more`."""
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


class Terminated(SystemExit):
    """Raised on SIGTERM. Its own class tells it apart from a policy's call of `sys.exit`."""


def terminate(number: int, *_: object) -> NoReturn:
    """A signal handler. The exit status is the one that a shell gives for the signal."""
    raise Terminated(128 + number)
