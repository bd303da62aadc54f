"""SIGTERM as an exception, which must not be taken for a policy's own call of `sys.exit`."""

from typing import NoReturn


class Terminated(SystemExit):
    """The process has been told to end."""


def terminate(number: int, *_: object) -> NoReturn:
    """A signal handler. The exit status is the one that a shell gives for the signal."""
    raise Terminated(128 + number)
