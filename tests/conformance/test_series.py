"""A series of matrices drives real packets, under the policies that follow it."""

import pytest

from tests.support import link_of, scenario

SERIES = """
    topology:
      routers: {A: {}, B: {edge: false}, C: {edge: false}, E: {edge: false}, D: {}}
      links:
        - {between: [A, B], capacity: 10Mbps}
        - {between: [B, D], capacity: 10Mbps}
        - {between: [A, E], capacity: 15Mbps}
        - {between: [E, C], capacity: 15Mbps}
        - {between: [C, D], capacity: 15Mbps}
    scale: 10
    demands:
      series: {pairs: [[A, D]], rates: ["3000000", "8000000", "5000000"]}
      step: 1s
      streams: 64
"""


@pytest.mark.parametrize("name", ["optimal", "sr-te", "igp-weights"])
def test_each_step_loads_the_links_as_it_is_reserved(play, dataplane, name):
    once = ", tries: 200, adapt: false" * (name == "igp-weights")  # The lab VM is slow to search.
    loaded = scenario(SERIES, [f"{{name: {name}, delay: 20ms{once}}}"])
    run, _ = play(loaded, dataplane)
    (flow,) = run.flows
    assert flow.received == flow.sent > 0
    upper, lower = link_of(run, "B", "D").series, link_of(run, "C", "D").series
    sent = [(upper[half] + lower[half]) * loaded.scale for half in (1, 3, 5)]
    assert sent == pytest.approx([3e6, 8e6, 5e6], rel=0.1)
    # The hash of 64 streams leaves a share about 6 points out, as a standard deviation.
    share = {"optimal": 0.6, "sr-te": 1, "igp-weights": 1 / 2}[name]
    assert lower[3] / (upper[3] + lower[3]) == pytest.approx(share, abs=0.25 * (share < 1) + 0.01)
    for step in run.steps:
        assert step.load_peak_percent == pytest.approx(step.peak_percent, rel=0.6)
    if name == "sr-te":
        assert [hop.labels_out for hop in flow.hops] == [[16003, 16005], [16005], [], []]
