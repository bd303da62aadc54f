import pytest

from controllers.units import format_rate, parse_rate, parse_time


@pytest.mark.parametrize("text", ["10M", "10Mbps", "10 Mbit/s", "10mbps", "0.01Gb/s", "1e7bps"])
def test_spellings_of_one_rate(text):
    assert parse_rate(text) == 10_000_000


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("0", 0), ("2.5 ms", 0.0025), ("1e-05s", 1e-5), ("2min", 120), (".5s", 0.5)],
)
def test_times(text, seconds):
    assert parse_time(text) == seconds


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_rate, "10", "needs a unit, as in 10Mbps"),
        (parse_rate, "10MB/s", "reads as bytes"),
        (parse_rate, "10MBps", "reads as bytes"),
        (parse_rate, "10Mpbs", "unknown unit 'Mpbs'; did you mean 'Mbps'"),
        (parse_rate, "1,5Mbps", "use a point"),
        (parse_rate, "-1Mbps", "negative"),
        (parse_rate, "0.1bps", "less than one bit"),
        (parse_rate, "fast", "not a rate"),
        (parse_time, "10", "needs a unit, as in 10s"),
        (parse_time, "10m", "unknown unit 'm'"),
        (parse_time, "nan", "not a time"),
    ],
)
def test_what_is_never_guessed(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


def test_formatting():
    rates = [0, 999, 999_999, 1_500_000, 600e6]
    assert list(map(format_rate, rates)) == ["0 b/s", "999 b/s", "1 Mb/s", "1.5 Mb/s", "600 Mb/s"]
