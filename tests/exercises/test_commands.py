"""`exercise list`, `start` and `check`, for one student and for a class."""

import csv
import io
import json
import os
import shlex
import shutil

import pytest

from controllers.errors import InputError
from mplslab.course.exercise import MATERIAL
from mplslab.course.grades import STUDENT_WARNING
from tests.exercises.support import NAMES, cspf_that_first, exercise, handed_in


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows_of(path):
    raw = path.read_bytes()
    assert raw.startswith(b"\xef\xbb\xbffolder,exercise,verdict,score,")
    return list(csv.DictReader(io.StringIO(raw.decode("utf-8-sig"))))


def test_the_list_has_every_folder_in_six_weeks():
    listed = json.loads(exercise("list", "--json").stdout)
    assert [each["name"] for each in listed] == NAMES
    assert set(NAMES) == {path.parent.name for path in MATERIAL.glob("*/handout.md")}
    assert {each["week"] for each in listed} == {1, 2, 3, 4, 5, 6}
    assert {"title", "minutes", "answer", "packets"} <= listed[0].keys()
    printed = exercise("list").stdout
    assert all(name in printed for name in NAMES)


def test_a_handout_names_the_students_folder_and_answers_come_only_with_the_solution(tmp_path):
    exercise("start", "broken-lsp", "my work")
    exercise("start", "broken-lsp", "key", "--solution")
    handout = (tmp_path / "my work/README.md").read_text(encoding="utf-8")
    load = next(line for line in handout.splitlines() if "router load" in line)
    assert shlex.split(load)[-1] == "my work/tables.txt"
    assert os.access(shlex.split(load)[1], os.X_OK)
    mine, key = ({p.name for p in (tmp_path / each).iterdir()} for each in ("my work", "key"))
    assert key - mine == {"ANSWERS.md"}


def test_start_overwrites_nothing(tmp_path):
    (tmp_path / "policy.py").write_text("an afternoon's work")
    with pytest.raises(InputError, match=r"already has policy\.py, so nothing was written"):
        exercise("start", "cspf", ".", "--solution")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["an afternoon's work"]


def test_one_folder_gets_hints_an_exit_status_and_no_file(tmp_path):
    wrong = exercise("check", handed_in(tmp_path / "a", "control-chart"))
    right = exercise("check", handed_in(tmp_path / "b", "control-chart", solution=True))
    assert (wrong.exit_code, right.exit_code) == (1, 0)
    assert "Hint: " in wrong.stdout and "Hint: " not in right.stdout
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["check", "nowhere"], "cannot read the folder nowhere"),
        (["check", "."], "cannot tell which exercise"),
        (["check", ".", "--exercise", "cpsf"], "did you mean 'cspf'"),
        (["check", ".", "--dataplane", "sim", "--vm"], "is for real packets"),
        (["start", ".", "a"], "has no manifest.yaml"),
        (["start", "cspf", "a", "--student", " "], "a student's name or number"),
        (["check", "a", "b", "--csv", "."], "cannot write"),
        (["start", "nothing", "a"], "unknown exercise"),
    ],
)
def test_bad_usage_is_an_input_error(arguments, message):
    with pytest.raises(InputError, match=message):
        exercise(*arguments)


def test_each_students_trouble_is_theirs_alone(tmp_path):
    names = (
        "=1+1 Zoë windows inside missing misnamed nested outside fifo folder huge binary unmarked"
    )
    chart = {
        x: handed_in(tmp_path / x, "control-chart", True) / "chart.yaml" for x in names.split()
    }
    text = chart["Zoë"].read_text()
    chart["windows"].write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    chart["Zoë"].write_bytes(f"# größer\n{text}".encode("cp1252"))
    chart["inside"].rename(tmp_path / "inside/final.yaml")
    chart["inside"].symlink_to("final.yaml")
    chart["misnamed"].rename(tmp_path / "misnamed/Chart.yaml.txt")
    (tmp_path / "nested/work").mkdir()
    chart["nested"].rename(tmp_path / "nested/work/chart.yaml")
    for name in ("missing", "outside", "fifo", "folder"):
        chart[name].unlink()
    chart["outside"].symlink_to(chart["Zoë"])
    os.mkfifo(chart["fifo"])
    chart["folder"].mkdir()
    chart["huge"].write_text("#" * 200_000)
    chart["binary"].write_bytes(b"PK\x03\x04")
    (tmp_path / "unmarked/exercise.yaml").unlink()
    assert exercise("check", *chart, "absent").exit_code == 1
    (file,) = (tmp_path / "results").iterdir()
    rows = {row["folder"]: row for row in rows_of(file)}
    assert [name for name, row in rows.items() if row["verdict"] == "pass"] == [
        *("'=1+1", "Zoë", "windows", "inside")
    ]
    assert (rows["Zoë"]["score"], rows["Zoë"]["prompt detection"]) == ("100", "pass")
    for name, seen in {
        "missing": "chart.yaml is missing",
        "misnamed": "is it Chart.yaml.txt?",
        "nested": "is it work/chart.yaml?",
        "outside": "a link to something outside",
        "fifo": "not an ordinary file",
        "folder": "not an ordinary file",
        "huge": "larger than the limit",
        "binary": "zip archive",
        "unmarked": "--exercise NAME",
        "absent": "cannot read the folder",
    }.items():
        assert (rows[name]["verdict"], rows[name]["score"]) == ("fail", "0")
        assert seen in rows[name]["seen"]
    assert exercise("check", "unmarked", "--exercise", "control-chart").exit_code == 0


def test_a_class_shares_a_fresh_seed_and_earlier_marks_are_kept(tmp_path):
    handed_in(tmp_path / "a", "cspf", text=cspf_that_first("raise Exception('\\x1b[2J\\n=A1')"))
    handed_in(tmp_path / "b", "cspf")
    exercise("check", "a", "b", "--csv", "marks.csv")
    a, b = rows_of(tmp_path / "marks.csv")
    assert a["seed"] == b["seed"] != ""
    assert "Exception: ?[2J '=A1" in a["seen"]
    (fresh,) = json.loads(exercise("check", "b", "--json").stdout)
    assert fresh["seed"] != int(b["seed"])
    exercise("check", "b", "--seed", b["seed"], "--csv", "marks.csv")
    assert [row | {"runs": ""} for row in rows_of(tmp_path / "marks.csv")] == [b]
    assert rows_of(tmp_path / "marks.earlier-1.csv") == [a, b]


@pytest.mark.parametrize(("name", "cause"), [("link", "is a link"), ("pipe", "not an ordinary")])
def test_marks_take_the_place_of_no_link_or_pipe(tmp_path, name, cause):
    handed_in(tmp_path / "a", "cspf")
    (tmp_path / "output").write_text("kept")
    (tmp_path / "link").symlink_to("output")
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match=cause):
        exercise("check", "a", "--csv", name)
    assert {path.name for path in tmp_path.iterdir()} == {"a", "output", "link", "pipe"}
    assert (tmp_path / "link").read_text() == "kept"
    assert (tmp_path / "pipe").is_fifo()


def test_a_simulated_mark_says_so_everywhere(tmp_path):
    handed_in(tmp_path / "a", "first-lsp", solution=True)
    handed_in(tmp_path / "b", "control-chart", solution=True)
    assert "first-lsp: pass (simulated)" in exercise("check", "a", "--dataplane", "sim").stdout
    both = exercise("check", "a", "b", "--dataplane", "sim", "--csv", "marks.csv")
    assert (both.exit_code, both.stdout.count("(simulated)")) == (0, 1)
    assert [row["simulated"] for row in rows_of(tmp_path / "marks.csv")] == ["true", "false"]


def test_a_copy_of_another_students_answer_fails_and_a_copied_folder_is_named(tmp_path):
    for folder, student in (("ana", "Ana Ruiz"), ("bo", "20417"), ("cy", "Cy")):
        exercise("start", "broken-lsp", folder, "--student", student, "--solution")
    exercise("start", "segments", "di", "--student", "1")
    exercise("start", "segments", "key", "--student", "2", "--solution")
    shutil.copy("key/tables.txt", "di")
    shutil.copy("ana/exercise.yaml", "cy")
    exercise("check", "ana", "bo", "cy", "di", "--dataplane", "sim", "--csv", "marks.csv")
    ana, bo, cy, di = rows_of(tmp_path / "marks.csv")
    assert [row["student"] for row in (ana, bo, cy)] == ["Ana Ruiz", "20417", "Ana Ruiz"]
    assert (ana["notes"], cy["notes"]) == (
        "",
        f"{STUDENT_WARNING}: the folder ana names the same student.",
    )
    assert (ana["verdict"], di["verdict"]) == ("pass", "fail")
    assert exercise("check", "di", "--student", "2", "--dataplane", "sim").exit_code == 0
    (tmp_path / "bo/exercise.yaml").unlink()
    lost = exercise("check", "ana", "bo", "--exercise", "broken-lsp", "--dataplane", "sim")
    assert (
        f"bo: {STUDENT_WARNING}: exercise.yaml is missing, so the standard variant" in lost.stdout
    )
