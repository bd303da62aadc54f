"""Keep a guest's virtual clock from jumping while the guest waits for the host.

When the guest's processor halts, QEMU moves the virtual clock straight to the next timer. That is
right when every process sleeps. It is wrong when a process waits for a host file or for space in
the stream, since seconds would pass. So this program, which runs at idle priority, keeps the
processor busy during those waits. The clock then goes on counting instructions, and the wait looks
like a wait for a fast disk.

It runs in the guest as a script, with the stream's descriptor as its argument. It imports little,
because every import makes the boot longer.
"""

import os
import select
import sys
import time

_TRACING = "/sys/kernel/tracing"
_CHECK_STREAM_EVERY_MS = 10
_FORGET_REQUESTS_AFTER_S = 1.0
"""A request of a process that was killed gets no response."""


def pace(trace: int, stream: int) -> None:
    """Spin while `trace` shows unanswered 9p requests or `stream` is full, and sleep otherwise."""
    activity, writable = select.poll(), select.poll()
    activity.register(trace, select.POLLIN)
    writable.register(stream, select.POLLOUT)
    unanswered: set[bytes] = set()
    last_event = 0.0
    while True:
        waiting = bool(unanswered) or not writable.poll(0)
        if activity.poll(0 if waiting else _CHECK_STREAM_EVERY_MS):
            follow(os.read(trace, 65536), unanswered)
            last_event = time.monotonic()
        elif waiting:
            if time.monotonic() - last_event > _FORGET_REQUESTS_AFTER_S:
                unanswered.clear()
            os.sched_yield()


def follow(events: bytes, unanswered: set[bytes]) -> None:
    """Update the tags of unanswered requests from lines of the kernel's 9p trace."""
    for line in events.splitlines():
        if tag := line.partition(b" tag ")[2].split():
            if b" request " in line:
                unanswered.add(tag[0])
            else:
                unanswered.discard(tag[0])


def _start_trace() -> int:
    for name, value in (
        ("buffer_percent", b"0"),  # Wake the reader at the first event.
        ("options/context-info", b"0"),
        ("events/9p/9p_client_res/enable", b"1"),
        ("events/9p/9p_client_req/enable", b"1"),
    ):
        setting = os.open(f"{_TRACING}/{name}", os.O_WRONLY)
        os.write(setting, value)
        os.close(setting)
    return os.open(f"{_TRACING}/trace_pipe", os.O_RDONLY)


def _main() -> None:
    trace = _start_trace()
    if os.fork() == 0:  # The parent's exit tells init that pacing has begun.
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
        pace(trace, int(sys.argv[1]))


if __name__ == "__main__":
    _main()
