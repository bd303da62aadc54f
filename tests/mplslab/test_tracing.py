"""What a trace makes of a probe that went by the tables of a moment ago."""

from contextlib import closing

from controllers.lsp import TrafficClass
from mplslab.server.tracing import trace
from tests.experiments.test_store import new_store, started
from tests.support import diamond


def test_a_probe_that_a_stale_cache_led_astray_is_sent_again(tmp_path, monkeypatch):
    with closing(started(new_store(tmp_path, diamond(), "cspf"))) as controller:
        fec, probe = controller.admission.configured["x"], controller.backend.probe
        stale = probe("A", fec, 0)
        with controller.transaction() as operation:
            operation.admission.engine.reroute("x", list("ACD"))
        asked = []

        def lagging(*where, settled=False):
            asked.append(settled)
            return probe(*where) if any(asked) else stale

        monkeypatch.setattr(controller.backend, "probe", lagging)
        for _ in range(2):
            found = trace(controller, "A", fec, TrafficClass.BE)
            assert found.as_planned
            assert found.probe != stale
        assert asked == [False, True, False], "one that goes as planned waits for no cache"
