"""Both LSPs must share one tunnel. No check in the manifest can compare two probes."""

from mplslab.exercise import Criterion


def check(submission):
    traces = [trace for to in "DE" for trace in submission.probe("A", to, down=["B", "C"])]
    stacks = [
        trace.labels[trace.routers.index("X")]
        for trace in traces
        if "X-Y" in "-".join(trace.routers)
    ]
    arrived = all(trace.arrived for trace in traces)
    shared = len(stacks) == len(traces) and len({stack[:1] for stack in stacks}) == 1
    seen = " and ".join(f"[{'/'.join(map(str, stack)) or 'IP'}]" for stack in stacks)
    hint = "Both LSPs must cross X-Y under the same top label, each with its own label beneath."
    yield Criterion(
        "one tunnel",
        arrived and shared,
        f"link X-Y carried {seen or 'nothing'}",
        hint if arrived else "First pass `link down: delivery`.",
    )
