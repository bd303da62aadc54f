"""The delay line's schedule on made-up frames, and the line itself on real packets."""

import os
import signal
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from testbed.emulated.network.delay_line import Schedule, Wire
from testbed.emulated.network.wires import LineCounts
from tests.faults.support import process_in
from tests.support import scenario

EF, BE = 0, 2
FRAME = 1250
"""10 ms at 1 Mb/s."""


def wire(queue=50):
    return Wire("line0", 1, 2, delay_s=0.003, bit_s=1e-6, queue=queue)


def cross(link, at_ms, rank=BE, late_ms=0):
    """Return when the frame arrives, in milliseconds."""
    arrival = link.cross(100 + at_ms / 1000, 100 + (at_ms + late_ms) / 1000, FRAME, rank)
    return arrival and 1000 * (arrival - 100)


def test_a_burst_leaves_frame_by_frame_and_the_queue_holds_its_limit():
    link = wire(queue=2)
    assert [cross(link, 0) for _ in range(4)] == pytest.approx([13, 23, 33, None], abs=0.11)
    assert (link.dropped, link.longest) == ([0, 0, 1], 2)
    assert sum(link.waited_s) == pytest.approx(0.03, rel=0.01)


def test_a_higher_class_waits_only_for_the_frame_that_is_being_sent():
    link = wire()
    for _ in range(5):
        cross(link, 0)
    assert cross(link, 14, EF) == pytest.approx(20 + 13, abs=0.3)
    assert cross(link, 15) == pytest.approx(60 + 13, abs=0.4)


def test_a_frame_that_the_machine_made_late_is_due_as_if_it_were_not():
    assert cross(wire(), 0, late_ms=4) == pytest.approx(13)


def test_a_full_link_makes_up_for_one_burst_and_an_overloaded_one_keeps_its_rate():
    full, overloaded = wire(), wire(queue=1000)
    cross(full, 0)
    assert [cross(full, 10 * n) - 10 * n for n in range(300)][-1] == pytest.approx(13)
    last = [cross(overloaded, 9.5 * n) for n in range(1000)][-1]
    assert last == pytest.approx(10_003, abs=2)


def test_what_the_line_has_to_say_of_itself():
    assert LineCounts(frames=1000, held_s=5, late_s=0.1).doubts() == []
    assert LineCounts(frames=1000, lost=2, held_s=5, late_s=2, deaths=1).doubts() == [
        "the delay line died",
        "the delay line could not keep up, and lost 2 frames",
        "the delay line fell behind, by 2.0 ms a link on average",
    ]


def without_netem(runner, played, listener=lambda message: None):
    features = replace(runner.host.features, netem=False)
    bare = replace(runner, host=replace(runner.host, features=features))
    return bare.run(played, played.policies[0], listener)


@pytest.mark.packets
def test_a_run_says_so_when_the_line_falls_behind(runners):
    played = scenario(
        """
        topology: {routers: [A, B], links: [{between: [A, B], delay: 5ms}]}
        duration: 1500ms
        flows: [{name: x, from: A, to: B, rate: 1Mbps}]
        """
    )

    def stall(message):
        if getattr(message, "fraction", None) == pytest.approx(1 / 3):
            line = process_in(os.getpid(), Path(sys.executable).name, "delay_line.py")
            os.kill(line, signal.SIGSTOP)
            time.sleep(0.3)
            os.kill(line, signal.SIGCONT)

    run = without_netem(runners("openflow"), played, stall)
    assert (run.trusted, run.totals.loss_percent) == (False, 0)
    assert any("the delay line fell behind" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    ("diffserv", "stack", "dscp", "rank"),
    [
        ("l-lsp", [(131272, 0)], 0, EF),
        ("l-lsp", [(200, 5)], 46, BE),
        ("l-lsp", [(0, 0)], 46, EF),
        ("l-lsp", [(0, 0), (131272, 0)], 0, EF),
        ("l-lsp", [(0, 0), (0, 0)], 46, EF),
        ("e-lsp", [(200, 5), (300, 0)], 0, EF),
        ("e-lsp", [(131272, 0)], 46, BE),
        ("e-lsp", [], 46, EF),
    ],
)
def test_a_frame_has_the_class_that_the_queues_give_it(diffserv, stack, dscp, rank):
    words = [label << 12 | bits << 9 | 64 for label, bits in stack]
    words[-1:] = [word | 0x100 for word in words[-1:]]
    header = b"".join(word.to_bytes(4, "big") for word in words) + bytes([0x45, dscp << 2])
    frame = (bytes(12) + (b"\x88\x47" if stack else b"\x08\x00") + header).ljust(FRAME, b"\0")
    link = wire()
    for _ in range(5):
        cross(link, 0)
    waited_ms = 1000 * (Schedule(False, diffserv).due(link, frame, 100) - 100) - 13
    assert waited_ms == pytest.approx(0 if rank == EF else 50, abs=10)
