import sys
from types import SimpleNamespace

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the testbed needs Linux")
def test_a_switch_that_has_hung_up_but_not_yet_ended_is_found_dead(monkeypatch):
    from experiments.vigil import Vigil

    slept = []
    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr("experiments.vigil.time", clock)
    looks = iter([[], [], [], ["B"]])
    routers, line = SimpleNamespace(dead=lambda: next(looks)), SimpleNamespace(dead=bool)
    vigil = Vigil(routers, line, SimpleNamespace(deaths=dict), {})
    assert vigil.find() is None
    assert str(vigil.find_soon()) == "the switch of router B died"
