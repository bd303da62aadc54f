"""Each command that writes files, on a disk that is full and holds an earlier file."""

import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from controllers.errors import SetupError
from experiments.disk import DiskFull
from experiments.papers.common.paper import Chapter
from experiments.papers.team import TeamPaper
from experiments.run.output import Output
from experiments.studies.sweep.packing import PackedScenario
from mplslab.cli import app
from tests.faults.support import NETWORK, small_disk

SCENARIO = f"""
topology: {NETWORK}
duration: 1s
policies: [cspf]
flows: [{{name: x, from: A, to: B, rate: 1Mbps}}]
"""
PAGE = 4096


@pytest.fixture
def disk(tmp_path, monkeypatch, root):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    Path("s.yaml").write_text(SCENARIO)
    with small_disk(tmp_path / "disk", "512k") as small:
        Path("out").symlink_to(small.view)
        yield small


def mplslab(words):
    return CliRunner().invoke(app, words.split())


def failing(words):
    """What it printed, and its error."""
    result = mplslab(words)
    assert isinstance(result.exception, DiskFull), result.exception
    assert "No space left on device" in str(result.exception)
    return result.stdout, str(result.exception)


def files(folder):
    found = (path for path in folder.rglob("*") if path.is_file() and path.name != "filler")
    return {str(path.relative_to(folder)): path.read_bytes() for path in found}


def leave_room(disk, pages):
    disk.fill()
    filler = disk.view / "filler"
    os.truncate(filler, filler.stat().st_size - pages * PAGE)


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("simulate s.yaml", "simulation.json"),
        ("compare s.yaml --policy cspf", "comparison.json"),
        ("survey s.yaml", "survey.json"),
    ],
)
def test_results_go_elsewhere_and_are_still_printed(disk, tmp_path, words, name):
    (disk.view / name).write_text("earlier")
    disk.fill()
    printed, error = failing(f"{words} --jobs 1 --json --out out")
    (rescued,) = tmp_path.glob("mplslab-results-*")
    assert error.endswith(f"the results are in {rescued} instead")
    assert json.loads((rescued / name).read_text()) == json.loads(printed)
    assert (rescued / "report.html").read_text().rstrip().endswith("</html>")
    assert list(files(disk.view).values()) == [b"earlier"]


def test_a_papers_tables_go_along_when_its_report_does_not_fit(disk, tmp_path, monkeypatch):
    texts = dict.fromkeys(["paper", "title", "authors", "how"], "team")
    lists = dict.fromkeys(["caveats", "claims", "figures", "method"], ())
    chapter = Chapter(**texts, **lists)
    monkeypatch.setattr(TeamPaper, "run_jobs", lambda *_: None)
    monkeypatch.setattr(TeamPaper, "tables", lambda _: {"runs.csv": "measured"})
    monkeypatch.setattr(TeamPaper, "chapter", lambda _: chapter)
    (disk.view / "claims.json").write_text("earlier")
    leave_room(disk, 3)
    printed, error = failing("reproduce team --no-packets --out out")
    (rescued,) = tmp_path.glob("mplslab-results-*")
    assert "report.html" in error
    assert "0 of 0 conclusions stand" in printed
    assert set(files(rescued)) == {"team/data/runs.csv", "claims.json", "claims.csv", "report.html"}
    assert files(rescued)["team/data/runs.csv"] == b"measured"
    assert list(files(disk.view).values()) == [b"earlier"]
    assert not (disk.view / "team").exists()


def test_with_no_room_anywhere_the_error_names_no_other_folder(disk, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", "out")
    monkeypatch.setattr("experiments.disk._MEMORY", "out")
    output = Output(Path("out"), "s", [], print)
    output.write("result.json", "first")
    disk.fill()
    with pytest.raises(DiskFull, match=r"on device$"), output.rescuing():
        output.write("result.json", "second")
    assert (output.folder, files(disk.view)) == (Path("out"), {"result.json": b"first"})


def test_a_sweep_keeps_its_points_and_goes_on_when_there_is_room(disk, monkeypatch):
    ran = []

    def here(work, points, workers):
        for index, point in enumerate(points):
            yield index, work(point)
            ran.append(point.seed)

    monkeypatch.setattr("experiments.studies.driver.as_finished", here)
    words = "sweep s.yaml --seeds 12 --out out"
    (disk.view / "report.html").write_text("earlier")
    disk.fill()
    failing(words)
    assert (ran, files(disk.view)) == ([], {"report.html": b"earlier"})

    leave_room(disk, 2)
    _, error = failing(words)
    assert 0 < len(ran) < 12
    assert f"out keeps {len(ran)} point" in error

    disk.free()
    assert mplslab(words).exit_code == 0
    assert ran == list(range(1, 13))
    assert [path.read_text() for path in disk.view.glob("earlier/*/*")] == ["earlier"]


def test_a_point_that_cannot_be_unpacked_is_not_taken_to_have_failed(disk):
    disk.fill()
    with pytest.raises(SetupError, match=r"No space left.*TMPDIR"):
        PackedScenario({}, {}, {"0/mine.py": b"code"}).unpack(Path("out"), 1)


def test_marks_go_elsewhere_and_the_earlier_ones_stay_in_place(disk, tmp_path):
    Path("nothing").mkdir()
    (disk.view / "marks.csv").write_text("earlier")
    disk.fill()
    _, error = failing("exercise check nothing --exercise cspf --csv out/marks.csv")
    (rescued,) = tmp_path.glob("mplslab-results-*/marks.csv")
    assert error.endswith(f"the marks are in {rescued} instead")
    (row,) = csv.DictReader(rescued.read_text(encoding="utf-8-sig").splitlines())
    assert (row["folder"], row["verdict"]) == ("nothing", "fail")
    assert files(disk.view) == {"marks.csv": b"earlier"}


@pytest.mark.parametrize(
    ("words", "name", "room"),
    [
        ("topo convert core10 out/net.yaml --force", "net.yaml", 0),
        ("schema topology --out out", "topology.schema.json", 0),
        ("chart xbar n.txt --subgroup 2 --baseline 3 --out out/chart.svg", "chart.svg", 1),
        ("exercise start cspf out", "notes.txt", 1),
    ],
)
def test_no_file_is_left_half_written(disk, words, name, room):
    Path("n.txt").write_text("\n".join("12321232"))
    (disk.view / name).write_text("earlier")
    leave_room(disk, room)
    failing(words)
    assert files(disk.view) == {name: b"earlier"}


@pytest.mark.skipif(sys.platform != "linux", reason="it writes to /dev/full")
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_standard_output_on_a_full_disk(unbuffered):
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(
            [sys.executable, "-m", "mplslab", "--version"],
            env={**os.environ, "PYTHONUNBUFFERED": unbuffered},
            stdout=full,
            stderr=subprocess.PIPE,
            text=True,
        )
    said = "error: cannot write the output: No space left on device\n"
    assert (done.returncode, done.stderr) == (1, said)
