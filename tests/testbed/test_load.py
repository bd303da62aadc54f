import pytest

load = pytest.importorskip(
    "testbed.emulated.network.link_counters", reason="the testbed needs Linux"
)


def test_a_late_reading_does_not_inflate_its_interval():
    times, counts = [0.0, 1.4, 2.0], [0, 1400, 2000]
    at = [load.interpolate(times, counts, time) for time in (-1, 0, 1, 2, 3)]
    assert at == pytest.approx([0, 0, 1000, 2000, 2000])
