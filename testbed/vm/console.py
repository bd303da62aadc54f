"""Quote the end of a guest's console log in an error."""

import os
import re

_TAIL_BYTES = 65536
_TAIL_LINES = 30
_STACK_OR_REGISTERS = re.compile(
    r"\[ *[\d.]+\] +(\? )?([\w.]+\+0x\w+/0x\w+|</?[A-Z]+>|(Code|R[A-Z0-9]{2}|x\d+ ?): )"
)


def tail(log: int) -> str:
    """The last lines of an open log, less the stack dump that would push a panic's cause out."""
    data = os.pread(log, _TAIL_BYTES, max(0, os.fstat(log).st_size - _TAIL_BYTES))
    lines = [
        line
        for line in data.decode(errors="replace").splitlines()
        if line.strip() and not _STACK_OR_REGISTERS.match(line)
    ]
    if not lines:
        return "Its console log is empty."
    return "\n  ".join(["The end of its console log:", *lines[-_TAIL_LINES:]])
