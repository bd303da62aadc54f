"""Reap a sandbox's orphans, which the kernel gives to its first process."""

import os

from controllers.errors import LabError


def leave_init_behind() -> None:
    """Return in a child of this single-threaded process, which stays behind and only reaps.

    The child's own children are then its own to wait for, and no status is taken from it.
    """
    if (child := os.fork()) == 0:
        return
    while (ended := os.wait())[0] != child:
        pass
    if (status := os.waitstatus_to_exitcode(ended[1])) < 0:
        raise LabError(f"the lab's main process ended by signal {-status}")
    os._exit(status)
