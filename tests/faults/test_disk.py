"""Results on a disk that fills, and folders that hold results already."""

import errno
import json
import struct
import subprocess
import sys
from pathlib import Path

import pytest

from controllers.errors import LabError
from experiments.run.output import Output
from tests.faults.support import NETWORK, finished, small_disk

pytestmark = pytest.mark.slow

FLOOD = f"""
topology: {NETWORK}
duration: 1s
policies: [spf]
flows: [{{name: x, from: A, to: B, rate: 1Mbps, payload: 200}}]
"""


def whole_records(capture):
    data, position, count = capture.read_bytes(), 24, 0
    while position < len(data):
        position, count = position + 16 + struct.unpack_from("<I", data, position + 8)[0], count + 1
    assert position == len(data)
    return count


@pytest.mark.packets
@pytest.mark.shared_core
def test_captures_stop_while_the_results_still_fit(tmp_path, root):
    (tmp_path / "s.yaml").write_text(FLOOD)
    with small_disk(tmp_path / "disk", "220k") as disk:
        status, printed, said = finished(
            f"run s.yaml --pcap --out {disk.folder}", tmp_path, disk.within
        )
        result = json.loads((disk.view / "result.json").read_text())
        (run,), (fault,) = result["runs"], result["faults"]
        assert 0 < whole_records(disk.view / "spf/pcap/A-B.pcap") < run["totals"]["sent"]
        assert "is nearly full" in (disk.view / "report.html").read_text()
    assert (status, result["partial"], fault["kind"], run["partial"]) == (1, True, "disk", False)
    assert said.endswith(f"error: {fault['cause']}\n")
    assert "Partial results: the captures end" in printed


@pytest.mark.packets
@pytest.mark.shared_core
def test_results_that_do_not_fit_go_elsewhere_and_earlier_ones_stay(tmp_path, root):
    (tmp_path / "s.yaml").write_text(FLOOD.replace("1s", "200ms"))
    with small_disk(tmp_path / "disk", "64k") as disk:
        (disk.view / "result.json").write_text("earlier")
        disk.fill()
        words = f"run s.yaml --out {disk.folder}"
        status, printed, said = finished(words, tmp_path, disk.within, TMPDIR=str(tmp_path))
        left = [path for path in disk.view.rglob("*") if path.is_file() and path.name != "filler"]
        assert [path.read_text() for path in left] == ["earlier"]
    (rescued,) = tmp_path.glob("mplslab-results-*")
    assert status == 1
    assert said.endswith(f"No space left on device; the results are in {rescued} instead\n")
    assert f"Report:  {rescued}/report.html" in printed
    assert json.loads((rescued / "result.json").read_text())["runs"][0]["totals"]["sent"] > 0
    assert {"report.html", "flows.csv", "x.txt"} <= {path.name for path in rescued.rglob("*")}


def no_space(*_, **__):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_files_written_before_the_disk_filled_go_along(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    output, write = Output(tmp_path / "out", "s", [], print), Path.write_bytes
    with pytest.raises(LabError, match="the results are in"), output.rescuing():
        output.write("simulation.json", "one")
        monkeypatch.setattr(
            Path,
            "write_bytes",
            lambda p, data: (no_space if p.parent.name == "out" else write)(p, data),
        )
        output.write("report.html", "two")
    assert sorted(path.read_text() for path in output.folder.iterdir()) == ["one", "two"]
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.parametrize("name", ["result.json", "simulation.json", "claims.json"])
def test_results_that_cannot_be_set_aside_are_never_overwritten(tmp_path, monkeypatch, name):
    (tmp_path / name).write_text("earlier")
    output = Output(tmp_path, "s", [], print)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "mkdir", no_space)
        for _ in range(2):
            with pytest.raises(LabError, match="No space left"):
                output.write(name, "later")
    output.write(name, "later")
    assert [path.read_text() for path in tmp_path.glob(f"earlier/*/{name}")] == ["earlier"]


def test_two_commands_do_not_write_into_one_folder(tmp_path):
    code = "import pathlib, experiments.run.output as o; o.Output(pathlib.Path(), 's', [], print)"

    def rival():
        return subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True)

    output = Output(tmp_path, "s", [], print)
    assert b"another command is writing its results to" in rival().stderr
    del output
    assert rival().returncode == 0
