import sys
from types import SimpleNamespace

import pytest


@pytest.mark.skipif(sys.platform != "linux", reason="the testbed needs Linux")
def test_a_switch_that_has_hung_up_but_not_yet_ended_is_found_dead(monkeypatch):
    from testbed.emulated.watchdog import Watchdog

    slept = []
    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr("testbed.emulated.watchdog.time", clock)
    looks = iter([[], [], [], ["B"]])
    routers, line = SimpleNamespace(dead=lambda: next(looks)), SimpleNamespace(dead=bool)
    watchdog = Watchdog(routers, line)
    assert watchdog.find() is None
    assert str(watchdog.find_soon()) == "the switch of router B died"
