"""Two-way requests on LSP pairs, on every dataplane."""

from tests.support import flows_of, link_of, scenario

SCENARIO = """
topology:
  routers: [X, N, Y]
  links: [{between: [X, Y]}, {between: [X, N]}, {between: [N, Y]}]
duration: 1.5s
policies: [pairs-b]
lsps:
  - {name: narrow, from: X, to: Y, bandwidth: 300kbps, back: 100kbps}
  - {name: wide, from: X, to: Y, bandwidth: 300kbps, back: 300kbps, path: [X, N, Y]}
flows:
  - {name: call, from: X, to: Y, rate: 100kbps, back: 250kbps}
  - {name: late, from: X, to: Y, rate: 100kbps, back: 200kbps}
"""


def test_packets_go_both_ways_on_one_pair_or_neither_way(play, dataplane):
    run = play(scenario(SCENARIO), dataplane)[0]
    flows = flows_of(run)
    there, back = flows["call"], flows["call.back"]
    assert (there.path, back.path) == (list("XNY"), list("YNX"))
    assert (there.loss_percent, back.loss_percent) == (0, 0)
    assert back.throughput_bps > 2 * there.throughput_bps > 0
    assert link_of(run, "N", "Y").packets >= there.sent
    assert link_of(run, "N", "X").packets >= back.sent
    assert link_of(run, "X", "Y").packets == link_of(run, "Y", "X").packets == 0
    assert flows["late"].sent == flows["late.back"].sent == 0
    assert "pair wide has 50 kb/s free from Y to X" in flows["late.back"].reason
