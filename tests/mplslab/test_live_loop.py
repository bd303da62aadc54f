"""The closed loop in a live lab, on the sim dataplane."""

from mplslab import Lab
from tests.support import eventually

TRIANGLE = "routers: [A, B, D]\nlinks: [{between: [A, D]}, {between: [A, B]}, {between: [B, D]}]"


def test_traffic_on_no_lsp_moves_one_and_the_move_is_stored(labs):
    (labs / "triangle.yaml").write_text(TRIANGLE)
    policy = {"name": "ars-loop", "subgroup": 1, "measurement": {"interval": "250ms"}}
    with Lab.up(labs / "triangle.yaml", dataplane="sim", policy=policy) as lab:
        lab.add_lsp("video", "A", "D", "5Mbps")
        lab.start_traffic(source="A", destination="D", rate="7Mbps", duration="5min")
        lab.start_traffic("video", duration="5min")
        eventually(lambda: lab.lsp("video")["path"] == list("ABD"))
        happened = [(event["what"], event["name"]) for event in lab.events()]
        assert happened.index(("signal", "A->D")) < happened.index(("moved", "video"))
    with Lab.up() as lab:
        assert lab.lsp("video")["path"] == list("ABD")
