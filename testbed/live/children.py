"""The end of a user's program."""

import os
import time


def await_end(pid: int, wait_s: float) -> bool:
    """Say whether it has ended. It is not reaped, so its id as a group or session stays its own."""
    deadline = time.monotonic() + wait_s
    while not os.waitid(os.P_PID, pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.01)
    return True


def shell_status(returncode: int) -> int:
    """For a program that a signal has ended, a shell gives 128 and the signal's number."""
    return 128 - returncode if returncode < 0 else returncode
