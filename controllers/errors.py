"""The errors that users see as one message, without a traceback."""

import difflib
from collections.abc import Iterable


class LabError(Exception):
    """Something failed, and the message says what and why."""


class InputError(LabError):
    """A file, a name or an option is wrong."""


class SetupError(LabError):
    """This machine lacks something: root, a program or a kernel feature."""


class Refused(LabError):  # noqa: N818
    """The policy found no room for an LSP or a request, and nothing was changed."""


class PolicyError(LabError):
    """A policy raised an exception, or made a decision that cannot be carried out."""


class DataplaneError(LabError):
    """A router refused a change to its tables, or did not answer."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, and suggest the nearest or list the choices."""
    choices = list(known)
    folded = {choice.casefold(): choice for choice in reversed(choices)}
    message = f"unknown {kind} {name!r}"
    if near := difflib.get_close_matches(name.casefold(), folded, n=1):
        return f"{message}; did you mean {folded[near[0]]!r}?"
    if not choices:
        return f"{message}; there are none to choose from"
    more = f" and {len(choices) - 15} more" if len(choices) > 15 else ""
    return f"{message}; choose from {', '.join(choices[:15])}{more}"
