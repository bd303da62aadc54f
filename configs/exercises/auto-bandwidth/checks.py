"""A `maximum` below the video's rate can give the right paths too, but is not the goal."""

from mplslab.exercise import Criterion


def check(submission):
    run = submission.run()
    peak = next(flow.rate_bps for flow in run.flows if flow.name == "video")
    largest = max((bps for lsp in run.auto_bandwidth for bps in lsp.reserved_series), default=0)
    seen = f"it grew to {largest / 1e3:.0f} kb/s" if largest else "it has no `auto_bandwidth`"
    hint = "The trunk must reserve what the video sends, or at least nine tenths of it."
    return Criterion("reserves the peak", largest >= 0.9 * peak, seen, hint)
