"""The cells of the CSV files, wherever a spreadsheet is told to part them."""

import csv
import io

import pytest

from experiments.run.csv_tables import render_table


@pytest.mark.parametrize("delimiter", ",;\t ")
def test_no_cell_starts_a_formula(delimiter):
    names = ["=1+1", "a;=1+1", "a\t=1+1", "José =1+1", 'a "=1+1', "a =", ["A", "=1+1"]]
    text = render_table(["n", "name", "m"], ({"n": 1, "name": name, "m": 2} for name in names))
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.lstrip('"').startswith("=")]


def test_ordinary_text_and_negative_numbers_stay_as_they_are():
    row = {"a": "k = 3, lead -2 %", "b": "load=2", "c": -2.5}
    assert render_table(list(row), [row]) == 'a,b,c\r\n"k = 3, lead -2 %",load=2,-2.5\r\n'


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("no room; it waits", '"no room; it waits"'),
        ("a\tb", '"a\tb"'),
        ('a,b;"c",d;e\nf;g', '"a,b;""c"",d;e\nf;g"'),
        ("plain", "plain"),
    ],
)
def test_a_cell_with_any_usual_delimiter_is_quoted(cell, written):
    text = render_table("abc", [{"a": cell, "b": 1, "c": cell}])
    assert text == f"a,b,c\r\n{written},1,{written}\r\n"
    assert list(csv.reader(io.StringIO(text)))[1] == [cell, "1", cell]
