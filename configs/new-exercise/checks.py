"""Checks that the manifest cannot state. Delete this file if you need none."""

from mplslab.exercise import Criterion


def check(submission):
    lines = [line.partition("#")[0] for line in submission.text().splitlines()]
    entries = sum(1 for line in lines if line.strip())
    yield Criterion(
        "no spare entries",
        entries <= 2,
        f"the number of entries is {entries}",
        hint="Two entries are enough.",
    )
