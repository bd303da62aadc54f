"""`chart`, and the files that it reads."""

import json

import pytest
from typer.testing import CliRunner

from controllers.errors import InputError
from experiments.scenario.reading.column import read_column
from mplslab.cli import app

VALUES = [52.0, 1047.25, -3.0]


def column(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "data.csv").write_bytes(text.encode(encoding))
    return read_column(tmp_path / "data.csv", **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("52\n1047.25\n-3", {}),
        ("# by hand\r\n 52.0\r\n\r\n1.04725e3 \r\n\N{MINUS SIGN}3\r\n", {"encoding": "utf-16"}),
        ("Report 7\n\ndébit\n52\n1047,25\n-3\n", {"encoding": "cp1252"}),
        ("load\n52,0\n1047,25\n-3,0\n", {"encoding": "utf-8-sig"}),
        ("52,0\n1047,25\n-3,0\n", {"decimal": ","}),
        ("1,52\n2,1047.25\n3,-3\n", {"column": "2"}),
        ('link,load\nA,52\nB,"1,047.25"\nC,-3\nTotal,1096.25\n', {}),
        ("sep=;\nday;load\n1.3.2024;52\n2.3.2024;1.047,25\n3.3.2024;-3\n", {}),
        ("t\tLoad\n1\t52\n2\t1 047.25\n3\t-3\n4\t\n", {"column": "load"}),
        ("t  load\n1    52\n2  1047.25\n3    -3\n", {"column": "load"}),
        ("52 Mb/s\n1047.25 Mb/s\n-3 Mb/s\n", {}),
    ],
)
def test_a_column_is_read_as_people_save_it(tmp_path, text, options):
    assert column(tmp_path, text, **options).values == VALUES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no column of numbers"),
        ("1\n2\nthree\n4\n", ":3: 'three' is not a number"),
        ("5O.1\n2\n3\n", ":1: '5O.1' is not a number"),
        ("load\nabout 5\n2\n3\n", ":2: 'about 5' is not a number"),
        ("load\nNaN\n2\n", ":2: 'NaN' is not a number"),
        ("link,load\nA,\nB,2\nC,3\n", ":2: the value is missing"),
        ("1\n1e999\n", ":2: '1e999' is too large"),
        ("52,0\n47,5\n", ":1: '52,0' may be one number or several"),
        ("load\n1,200\n900\n", ":2: in '1,200' the comma may mark"),
        ("load\n1.5\n2,5\n", ":3: '2,5' is not a number with a decimal point"),
        ("1 Mb/s\n900 kb/s\n", ":2: '900 kb/s' is not in the same unit"),
        ("t,load\n1,5\n2,6\n", r"choose with --column: 1 \(t\), 2 \(load\)"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        column(tmp_path, text)


def test_the_command_prints_json_or_a_table_and_overwrites_no_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "load.txt").write_text("9\n11\n9\n11\n19\n21\n7\n")

    def chart(*options):
        arguments = ["chart", "xbar", "load.txt", "--subgroup", "2", *options]
        return CliRunner().invoke(app, arguments, catch_exceptions=False)

    found = json.loads(chart("--baseline", "2", "--json").stdout)
    assert (found["center"], found["sigma"]) == (10, 2 / 1.128)
    assert [(p["value"], p["signal"]) for p in found["points"]] == [(10, 0), (10, 0), (20, 1)]
    assert found["points"][0]["upper"] == pytest.approx(10 + 1.88 * 2, abs=0.01)
    assert not (tmp_path / "results").exists()
    for name in ("load-xbar.png", "load-xbar.2.png"):
        said = chart("--baseline", "2").stdout
        assert "1 signal in 3 subgroups" in said
        assert "less than a subgroup: 1 value" in said
        assert (tmp_path / "results" / name).read_bytes().startswith(b"\x89PNG")
    with pytest.raises(InputError, match="needs 8 values, and there are 7"):
        chart("--baseline", "4")
    with pytest.raises(InputError, match="--out names a picture"):
        chart("--baseline", "2", "--out", "load.txt")
