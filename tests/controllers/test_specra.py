import random

import pytest

from controllers.errors import PolicyError
from controllers.policies.specra import Specra
from tests.support import SimAdmission, diamond, topology


def test_the_filter_grows_with_good_intervals_and_must_be_overcome():
    specra = Specra()
    history = []
    for own, rival in ((0.1, 0.3), (0.3, 0.25), (0.3, 0.2)):
        specra.compare({0: own, 1: 0.9, 2: rival})
        history.append((specra.scheme, specra.filter))
    assert history == [("cspf", pytest.approx(0.1)), ("cspf", pytest.approx(0.075)), ("utility", 0)]


def churn(te, count=600):
    """Requests from A to D, twelve at a time, of which the shortest path takes only four."""
    rng, living = random.Random(1), []
    for index in range(count):
        te.ask(str(index), "A", "D", 0.5)
        living.append(str(index))
        if len(living) > 12 and (name := living.pop(rng.randrange(12))) in te.admission.requests:
            te.admission.release(name)


@pytest.mark.parametrize("candidates", ["", ", candidates: 1"])
def test_it_leaves_a_scheme_that_refuses_and_stays_with_one_that_does_not(candidates):
    routing = "[traditional, cspf, widest]"
    te = SimAdmission(
        diamond(), f"{{name: specra, routing: {routing}, review_every: 50{candidates}}}"
    )
    churn(te)
    usage = te.engine.policy.usage
    assert (usage["traditional"], len(usage), usage.total()) == (50, 2, 600)
    assert max(int(notice.name) for notice in te.said if notice.what == "rejected") < 50


def test_a_users_file_can_be_one_of_the_schemes(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "from mplslab import Accept, Policy\n"
        "class Mine(Policy):\n"
        "    def __init__(self, via='B'): self.via = via\n"
        "    def place(self, network, request):\n"
        "        return Accept(['A', self.via, 'D'][:: 1 // (request.name != 'bad')])\n"
    )
    te = SimAdmission(diamond(), f"{{name: team, routing: {{name: {file}, via: C}}}}")
    te.ask("x", "A", "D", 0.1)
    assert te.travelled("x") == "A-C-D"
    with pytest.raises(PolicyError, match=r"mine.py:5: ZeroDivisionError"):
        te.ask("bad", "A", "D", 0.1)


def test_utility_takes_the_short_way_until_that_gets_tight():
    te = SimAdmission(topology("A D", "A B", "B D"), "utility")
    for name in "0123456":
        te.ask(name, "A", "D", 1)
    assert [te.travelled(name) for name in "0123456"] == [*["A-D"] * 5, "A-B-D", "A-D"]
