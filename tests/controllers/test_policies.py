import pytest

from controllers.errors import InputError
from controllers.loading.spec import PolicySpec
from controllers.policy import Reject
from experiments.run.runner import simulate
from experiments.scenario.networks import load_topology
from experiments.scenario.scenario_file import load_scenario
from tests.support import Bench, M, diamond, topology


@pytest.mark.parametrize("policy", ["spf", "ip"])
def test_the_baselines_admit_everything_on_the_shortest_path(policy):
    bench = Bench(diamond(), policy)
    for name in "xyz":
        bench.admit(name, "A", "D", 1)
    assert bench.travelled("z") == "A-B-D"
    assert bench.engine.ted.reserved[0] == 3 * M
    assert bool(bench.walk("z").hops[0].labels) == (policy == "spf")


def test_cspf_fills_a_link_exactly_and_then_goes_round():
    bench = Bench(diamond())
    for name, mbps in (("x", 1.5), ("y", 0.5), ("z", 0.000001)):
        bench.admit(name, "A", "D", mbps)
    assert [bench.path(name) for name in "xyz"] == ["A-B-D", "A-B-D", "A-C-D"]
    assert str(bench.admit("back", "D", "A", 2).path) == "D-B-A"


@pytest.mark.parametrize("policy", ["cspf", "widest", "ars"])
def test_a_refusal_names_the_link_and_changes_nothing(policy):
    bench = Bench(diamond(), policy)
    assert bench.admit("x", "A", "D", 11) == Reject(
        "no path has room; on the widest, A-C-D, link A->C has 10 Mb/s free, and 11 Mb/s is needed"
        ": 1 Mb/s is missing"
    )
    assert not any(bench.engine.ted.reserved)
    assert not bench.tables.entries


def test_widest_takes_the_most_room_and_then_the_shortest():
    bench = Bench(diamond(), "widest")
    for name, mbps in (("x", 8), ("y", 1), ("z", 1)):
        bench.admit(name, "A", "D", mbps)
    assert [bench.path(name) for name in "xyz"] == ["A-C-D", "A-B-D", "A-C-D"]


def test_static_follows_the_flows_path():
    bench = Bench(diamond(), "static")
    assert str(bench.admit("x", "A", "D", 20, explicit_path=("A", "C", "D")).path) == "A-C-D"
    assert "needs the flow's `path`" in bench.admit("y", "A", "D").reason
    strict = Bench(diamond(), "static", overbook=False)
    assert "A->B has 2 Mb/s free" in strict.admit("x", "A", "D", 3, explicit_path="ABD").reason


def test_parallel_links_are_filled_one_after_the_other():
    bench = Bench(topology(("A B", 1), ("A B", 1)), "static", overbook=False)
    links = [bench.admit(name, "A", "B", explicit_path="AB").path.arcs[0].link for name in "xy"]
    assert links == [0, 1]


def test_ars_gives_table_7_without_a_reroute():
    bench = Bench(load_topology("concentrator"), "ars")
    for name, source, destination in (("1", "2", "12"), ("2", "1", "11"), ("3", "0", "10")):
        bench.admit(name, source, destination)
    routes = [bench.travelled(name) for name in "123"]
    assert routes == ["2-4-3-9-8-12", "1-3-9-11", "0-3-4-5-6-7-8-9-10"]
    assert [notice.what for notice in bench.notices] == ["placed"] * 3


def crowded(*way_round, **options):
    """S reaches T only over A-B, where `big` sits, or over `way_round`. `big` has P-X-Y-Z-Q too."""
    links = [("A B", 3), "S A", "B T", ("P A", 3), ("B Q", 3), ("P X", 3), ("X Y", 3), ("Y Z", 3)]
    bench = Bench(topology(*links, ("Z Q", 3), *way_round), "ars", **options)
    bench.admit("big", "P", "Q", 3)
    bench.admit("blocker", "A", "P", 3)
    assert bench.path("big") == "P-A-B-Q"
    return bench


def test_ars_moves_one_larger_lsp_to_make_room():
    bench = crowded()
    bench.admit("new", "S", "T", 2)
    assert (bench.travelled("big"), bench.travelled("new")) == ("P-X-Y-Z-Q", "S-A-B-T")
    assert bench.notices[-2].why == "to make room for new"


def test_ars_moves_nothing_that_is_not_larger_or_would_go_too_far():
    for bench, mbps in ((crowded(), 3), (crowded(max_extra_hops=0), 2)):
        assert isinstance(bench.admit("new", "S", "T", mbps), Reject)
        assert bench.travelled("big") == "P-A-B-Q"


@pytest.mark.parametrize(("extra", "route"), [(2, "S-A-B-T"), (3, "S-1-2-3-4-5-T")])
def test_ars_prefers_a_move_only_to_a_very_long_route(extra, route):
    bench = crowded("S 1", "1 2", "2 3", "3 4", "4 5", "5 T", max_extra_hops=extra)
    assert str(bench.admit("new", "S", "T", 2).path) == route


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("x = (", r"mine.py:2: SyntaxError"),
        ("\nimport nowhere", r"mine.py:3: ModuleNotFoundError"),
        ("", "must define one subclass of mplslab.Policy; it has none"),
        ("class A(Policy): pass\nclass B(Policy): pass", "it has A, B"),
        ("class A(Policy): pass", "A needs place"),
        ("raise SystemExit(3)", "mine.py:2: SystemExit"),
    ],
)
def test_a_broken_policy_file(tmp_path, code, message):
    file = tmp_path / "mine.py"
    file.write_text(f"from mplslab import Policy\n{code}")
    with pytest.raises(InputError, match=message):
        PolicySpec("mine", str(file)).create()


def test_a_policy_file_may_have_type_aliases(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "from mplslab import Policy\n"
        "Pair = tuple[str, str]\n"
        "class Mine(Policy):\n"
        "    def place(self, network, request): ...\n"
    )
    assert type(PolicySpec("mine", str(file)).create()).__name__ == "Mine"


@pytest.mark.parametrize(
    ("options", "route"),
    [
        ("", "0-3-4-5-6-7-8-9-10"),
        (", long_route: shortest", "0-3-9-10"),
        (", long_route: reject", None),
        (", long_route: reject, max_extra_hops: 5", "0-3-4-5-6-7-8-9-10"),
    ],
)
def test_d_may_bind_the_route_of_the_newcomer(options, route):
    loaded = load_scenario("concentrator", [f"{{name: ars{options}}}"])
    third = simulate(loaded, loaded.policies[0]).flows[2]
    assert ("-".join(third.path) if third.admitted else None) == route
    assert third.admitted or "adds 5 hops, and at most 2 are allowed" in third.reason


def test_ars_admits_by_a_move_what_cspf_refuses():
    loaded = load_scenario("ars-move")
    _, cspf, ars = (simulate(loaded, each) for each in loaded.policies)
    assert (cspf.totals.rejected, ars.totals.rejected, ars.totals.loss_percent) == (1, 0, 0)
    assert [event.flow for event in ars.events if event.what == "moved"] == ["LSP1"]
