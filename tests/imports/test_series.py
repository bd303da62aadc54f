"""Every form of a series of matrices gives the same steps, and a faulty one names its place."""

import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mplslab
from controllers.errors import InputError
from experiments.scenario.networks import load_topology
from experiments.scenario.scenario_file import load_scenario
from tests.support import M

LINE = "from,to,capacity (Mbps)\nA,B,100\nB,C-1,100\n"
STEPS = [{("A", "B"): 1.5, ("C-1", "A"): 5}, {("A", "B"): 3, ("B", "C-1"): 8, ("C-1", "A"): 10}]
ARRAY = np.array([[[0, 1.5, 0], [0, 0, 0], [5, 0, 0]], [[0, 3, 0], [0, 0, 8], [10, 0, 0]]])
FLAT = "0 1.5 0 0 0 0 5 0 0\n0 3 0 0 0 8 10 0 0\n"
WIDE = "time,A-B,B-C-1,C-1-A\n{},1.5,0,5\n{},3,8,10\n"
LONG = "time,from,to,rate (Mbps)\n{0},A,B,1.5\n{0},C-1,A,5\n{1},A,B,3\n{1},B,C-1,8\n{1},C-1,A,10\n"


def xml(time, rates):
    demands = "".join(
        f"<demand id='d'><source>{a}</source><target>{b}</target>"
        f"<demandValue> {mbps} </demandValue></demand>\n"
        for (a, b), mbps in rates.items()
    )
    meta = f"<meta><granularity>5min</granularity><time>{time}</time><unit>MBITPERSEC</unit></meta>"
    return f"<network xmlns='http://sndlib.zib.de/network'>{meta}\n<demands>\n{demands}</demands></network>"


def native(time, rates):
    lines = "".join(f" d ( {a} {b} ) 1 {mbps} UNLIMITED\n" for (a, b), mbps in rates.items())
    return f"META (\n time = {time}\n unit = MBITPERSEC\n)\nDEMANDS (\n{lines})\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("line.csv").write_text(LINE)

    def loaded(series, files=(), key="series"):
        for name, text in dict(files).items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(text)
        Path("s.yaml").write_text(json.dumps({"topology": "line.csv", "demands": {key: series}}))
        return load_scenario("s.yaml")

    return loaded


def matrices(scenario):
    return [
        {
            (flow.request.source, flow.request.destination): bps / M
            for flow in scenario.flows
            if flow.start_s <= step.start_s and (bps := flow.demand_at(step.start_s))
        }
        for step in scenario.steps
    ]


@pytest.mark.parametrize("key", ["series", "file"])
@pytest.mark.parametrize(
    ("source", "files", "step_s"),
    [
        (
            "m/*.xml",
            {"m/9.xml": xml("20040301-0950", STEPS[0]), "m/10.xml": xml("20040301-1005", STEPS[1])},
            900,
        ),
        (
            "m",
            {
                "m/a.txt": native("20040301-2355", STEPS[0]),
                "m/b.txt": native("20040302-0000", STEPS[1]),
            },
            300,
        ),
        ("f.txt,unit=Mbps", {"f.txt": FLAT}, 300),
        ("f.hist", {"f.hist": "# no diagonal\n1.5,0,0,0,5,0\n3,0,0,8,10,0\n"}, 300),
        ("f.csv", {"f.csv": FLAT.replace(" ", ";").replace(".", ",")}, 300),
        (
            "w.csv,unit=Mbps",
            {"w.csv": WIDE.format("2004-03-01T00:00:00Z", "2004-03-01T01:00:00Z")},
            3600,
        ),
        ("w.csv,unit=Mbps", {"w.csv": WIDE.format("12/03/2004 23:50", "13/03/2004 00:00")}, 600),
        ("w.csv,unit=Mbps", {"w.csv": WIDE.format(0, 2).replace("time", "time (s)")}, 2),
        ("w.csv", {"w.csv": "A>B,B>C-1,C-1>A,t\nMbps,Mbps,Mbps,\n1.5,0,5,1h\n3,8,10,2h"}, 3600),
        ("l.csv", {"l.csv": LONG.format("0min", "1min")}, 60),
        ("l.csv", {"l.csv": LONG.format(1, 2).replace("time", "Step")}, 300),
        ("l.csv", {"l.csv": LONG.format(1078099200, 1078099260)}, 60),
        (
            "l.csv",
            {"l.csv": LONG.format("1.3.2004,9:00", "2.3.2004,9:00").replace("time", "date,time")},
            86_400,
        ),
    ],
)
def test_each_kind_of_file(load, key, source, files, step_s):
    scenario = load(source, files, key)
    assert matrices(scenario) == STEPS
    assert (scenario.steps[1].start_s, scenario.duration_s) == (step_s, 2 * step_s)
    assert not any("Ignored" in note or "same ends" in note for note in scenario.topology.notes)


def test_numpy_and_pandas(load):
    np.save("cube.npy", ARRAY)
    np.savez_compressed("flat.npz", ARRAY.reshape(2, 9))
    times = pd.date_range("2004-03-01", periods=2, freq="5min")
    pd.DataFrame({"A>B": [1.5, 3], "B>C-1": [0, 8], "C-1>A": [5, 10]}, times).to_csv("p.csv")
    for source in ("cube.npy", "flat.npz", "p.csv,unit=Mbps"):
        assert matrices(load(source)) == STEPS
    result = mplslab.simulate({"topology": "line.csv", "demands": {"series": ARRAY * M}}, jobs=1)
    assert [step["offered_bps"] for step in result.steps] == [6.5 * M, 21 * M]


def test_a_network_takes_a_series_as_its_demands(load):
    Path("f.txt").write_text(FLAT)
    source = "line.csv,demands=f.txt,unit=Mbps"
    assert [demand.rate_bps for demand in load_topology(source).demands] == [1.5 * M, 5 * M]
    assert matrices(load_scenario(source)) == STEPS


def test_an_empty_step_is_skipped_and_a_result_repeats_without_its_files(load):
    steps = {"0000": STEPS[0], "0005": {}, "0010": STEPS[1]}
    files = {f"m/{time}.xml": xml(f"20040301-{time}", rates) for time, rates in steps.items()}
    scenario = load("m/*.xml", files)
    assert matrices(scenario) == STEPS
    assert "Skipped 1 step with no traffic (m/0005.xml)." in scenario.topology.notes
    first = mplslab.simulate("s.yaml", jobs=1, out="out")
    for name in files:
        Path(name).unlink()
    again = mplslab.simulate("out/simulation.json", jobs=1)
    assert again.steps == first.steps and first.steps[1]["time"] == "20040301-0010"


@pytest.mark.parametrize(
    ("source", "files", "message"),
    [
        (
            "f.txt",
            {"f.txt": FLAT + "1 2 3 4 5\n"},
            "f.txt:3: it has 5 numbers, and a matrix for 3 routers has 9",
        ),
        ("f.txt", {"f.txt": FLAT.replace(" 8", " x")}, "f.txt:2: 'x' is not a number"),
        (
            "f.txt",
            {"f.txt": FLAT.replace(" 8", " -8")},
            "f.txt:2: the rate from B to C-1 must be from 0",
        ),
        ("f.txt", {"f.txt": FLAT.replace(" 8", " nan")}, "f.txt:2: the rate from B to C-1"),
        ("f.txt", {"f.txt": "0 0 0 0 0 0\n"}, "f.txt: there are no demands in any step"),
        (
            "l.csv",
            {"l.csv": LONG.format("9:05", "9:00")},
            r"l.csv:4: .* out of order: 9:00 follows 9:05 \(l.csv:2\)",
        ),
        ("l.csv", {"l.csv": LONG.format("9:05", "soon")}, "l.csv:4: cannot read the time 'soon'"),
        ("l.csv", {"l.csv": LONG.format(1, "")}, "l.csv:4: the time is missing"),
        (
            "l.csv",
            {"l.csv": LONG.format(1, 2).replace("B,C-1", "B,D")},
            "l.csv:5: unknown router 'D'",
        ),
        ("w.csv,unit=M", {"w.csv": WIDE.format(1, 1)}, "w.csv:3: the steps are out of order"),
        (
            "w.csv,unit=M",
            {"w.csv": WIDE.format(1, 2).replace("A-B", "A-X")},
            "w.csv:1: .*'A-X': unknown router 'X'",
        ),
        ("w.csv", {"w.csv": WIDE.format(1, 2)}, "w.csv:2: .* it needs a unit"),
        (
            "*.xml",
            {"1.xml": xml("20040301-0005", STEPS[0]), "2.xml": xml("20040301-0000", STEPS[1])},
            "2.xml: the steps are out of order",
        ),
        ("*.xml", {"1.xml": xml("20040301-0005", {("A", "Z"): 1})}, "1.xml:3: unknown router 'Z'"),
        ("march/*.xml", {}, "s.yaml:1: there is no file of demands 'march/\\*.xml'"),
        ("x.npy", {"x.npy": "words"}, "x.npy: cannot read it as a NumPy array"),
        ([[["0", "1M"], ["1M", "0"]]], {}, "s.yaml:1: it has 4 numbers"),
        ({"pairs": [["A", "B"]], "rates": ["1 2"]}, {}, "s.yaml:1: expected 1 whole number"),
    ],
)
def test_a_fault_is_named_with_its_place(load, source, files, message):
    with pytest.raises(InputError, match=message):
        load(source, files)


def test_faulty_arrays(load):
    np.save("size.npy", np.ones((2, 4, 4)))
    np.save("shape.npy", np.ones((2, 3, 4)))
    np.save("code.npy", np.array([[print]], dtype=object))
    np.save("long.npy", np.ones((10_001, 9)))
    np.savez("two.npz", ARRAY, ARRAY)
    with zipfile.ZipFile("text.npz", "w") as archive:
        archive.writestr("a.npy", "words")
    for name, message in {
        "size.npy": r"\[0\]: it has 16 numbers",
        "shape.npy": r": expected numbers in the shape .* \(2, 3, 4\)",
        "code.npy": ": cannot read it",
        "long.npy": ": more steps than the limit of 10,000",
        "two.npz": ": .* it has 2 arrays",
        "text.npz": ": cannot read it",
    }.items():
        with pytest.raises(InputError, match=name + message):
            load(name)


def test_a_list_with_one_time_is_still_one_matrix(load):
    assert not load("l.csv", {"l.csv": LONG.format(1, 1)}, "file").steps


def test_a_router_may_be_named_like_a_column_of_times(load):
    Path("line.csv").write_text(LINE.replace("B", "T"))
    for text in ("A,T,5Mbps\nC-1,T,5Mbps\n", ",A,T,C-1\nA,0,5M,0\nT,0,0,0\nC-1,0,5M,0\n"):
        scenario = load("m.csv", {"m.csv": text}, "file")
        assert ([flow.name for flow in scenario.flows], scenario.steps) == (["A-T", "C-1-T"], ())
