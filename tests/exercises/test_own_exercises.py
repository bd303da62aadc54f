"""Exercises that an instructor writes: `new`, `verify`, `export`, the checks and the errors."""

import csv
import json
import re
import sys
import textwrap
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from controllers.errors import InputError
from experiments.run.runner import simulate
from mplslab.course.context import CheckContext
from mplslab.course.exercise import MATERIAL
from tests.exercises.support import (
    SIM,
    built_in,
    change,
    exercise,
    failed,
    handed_in,
    mark,
    on_packets,
)

GUIDE = MATERIAL.parents[1] / "docs/instructors/writing-exercises.md"
SCENARIO = """
topology:
  defaults: {capacity: 1Mbps, delay: 5ms}
  routers: [A, B, C, D]
  links:
    - {between: [A, B]}
    - {between: [B, D], colors: [red]}
    - {between: [A, C], metric: 2}
    - {between: [C, D]}
duration: 2s
policies: [POLICY]
flows: [{name: f, from: A, to: D, rate: 500kbps}]
"""
POLICY = """
from mplslab import Accept, Policy

class Mine(Policy):
    def place(self, network, request):
        CODE
        return Accept(["A", "C", "D"])
"""


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(manifest, **files):
    """An exercise `./own`. A file's keyword has `__` for `/`, and `_` for its dot."""
    head = "name: own\ntitle: Own\nminutes: 5\n"
    files |= {"manifest_yaml": head + textwrap.dedent(manifest), "handout_md": "Read DIR/."}
    for name, text in files.items():
        file = Path("own", name.replace("__", "/").replace("_", "."))
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(textwrap.dedent(text))
    return "./own"


def with_scenario(check, policy="{name: cspf, signalling: rsvp}"):
    manifest = "kind: scenario\nanswer: scenario.yaml\neditable: {flows: [via, protect]}\n"
    manifest += f"checks:\n  - {{name: it, {check}}}\n"
    scenario = SCENARIO.replace("POLICY", policy)
    return written(
        manifest, starter__scenario_yaml=scenario, starter__answers_yaml="n: 2,5 ms\nway: [a, b]"
    )


def checked(*arguments):
    return json.loads(exercise("check", *arguments, "--dataplane", "sim", "--json").stdout)


def files_in(folder):
    return {str(x.relative_to(folder)) for x in Path(folder).rglob("*") if x.is_file()}


def test_a_new_exercise_works_and_verify_sees_when_it_does_not():
    exercise("new", "week 3")
    found = json.loads(exercise("verify", "week 3", "--dataplane", "sim", "--json").stdout)
    assert [(x["exercise"], x["student"], x["sound"]) for x in found] == [
        ("week 3", student, True) for student in (None, "1", "2", "3")
    ]
    change(Path("week 3/solution/tables.txt"), ("{{ via }}         {{ label }}", "B {{ label }}"))
    wrong = exercise("verify", "week 3", "--dataplane", "sim", "--variants", 9)
    assert wrong.exit_code == 1
    assert re.search(r"The solution of week 3, for the student \d, should pass", wrong.stdout)
    Path("week 3/starter/tables.txt").write_text(Path("week 3/solution/tables.txt").read_text())
    easy = exercise("verify", "week 3", "--dataplane", "sim", "--variants", 0)
    assert (easy.exit_code, "The starter of week 3 should fail" in easy.stdout) == (1, True)


@pytest.mark.packets
@pytest.mark.shared_core
def test_a_new_exercise_verifies_on_real_packets(runners, monkeypatch):
    on_packets(runners, "openflow", monkeypatch)
    exercise("new", "mine")
    (found,) = json.loads(exercise("verify", "mine", "--student", "7", "--json").stdout)
    assert (found["sound"], found["solution"]["simulated"]) == (True, False)


def test_a_copy_of_a_built_in_exercise_has_other_variants():
    exercise("new", "outage", "--from", "broken-lsp")
    assert exercise("verify", "outage", "--dataplane", "sim").exit_code == 0
    for name in ("outage", "broken-lsp"):
        exercise("start", name, f"{name}-1", "--student", "1")
    assert Path("outage-1/tables.txt").read_text() != Path("broken-lsp-1/tables.txt").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_copy_gets_its_own_name_however_the_manifest_was_saved(encoding):
    exercise("new", "first", "--from", "classes")
    manifest = Path("first/manifest.yaml")
    manifest.write_text(manifest.read_text(), encoding)
    exercise("new", "second", "--from", "first")
    assert built_in("second").name == "second"


def test_an_export_has_no_secrets_and_the_instructors_copy_marks_its_folders(monkeypatch):
    exercise("new", "mine")
    for stray in ("notes.txt", "starter/.tables.txt.swp", "starter/tables.txt~"):
        Path("mine", stray).write_text("the answer")
    exercise("export", "mine", "handed-out")
    assert files_in("handed-out") == {
        *("manifest.yaml", "handout.md", "checks.py", "variants.yaml", "hidden/left-out.txt"),
        *("starter/tables.txt", "starter/topology.yaml"),
    }
    with pytest.raises(InputError, match="has no solution"):
        exercise("start", "handed-out", "key", "--solution")
    with pytest.raises(InputError, match="is not empty"):
        exercise("export", "cspf", "handed-out")
    exercise("start", "handed-out", "work", "--student", "5")
    via = re.search("from A to (.), and", Path("work/README.md").read_text())[1]
    Path("work/tables.txt").write_text(f"A h-D push 99 {via}\n{via} 99 pop D")
    (own,) = checked("work")
    assert own["verdict"] == "pass" and "has more checks" in own["notes"][0]
    monkeypatch.setenv("MPLSLAB_HOME", "the-instructors")
    (full,) = checked("work", "--exercise", "mine")
    assert [each["name"] for each in full["criteria"] if not each["passed"]] == ["labels"]


def test_an_export_for_one_student_does_not_show_how_the_fault_was_made():
    exercise("export", "broken-lsp", "for-ana", "--student", "Ana")
    assert "variants.py" not in files_in("for-ana")
    exercise("start", "for-ana", "work")
    exercise("start", "broken-lsp", "key", "--student", "Ana", "--solution")
    assert checked("work")[0]["verdict"] == "fail"
    Path("work/tables.txt").write_text(Path("key/tables.txt").read_text())
    for marking in ([], ["--exercise", "broken-lsp"]):
        (grade,) = checked("work", *marking)
        assert (grade["verdict"], grade["student"]) == ("pass", "Ana")
    with pytest.raises(InputError, match="has only the variant of Ana"):
        exercise("start", "for-ana", "other", "--student", "Bo")


def test_a_students_folder_cannot_bring_an_exercise_of_its_own(tmp_path):
    exercise("new", "work/mine")
    Path("work/mine/checks.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    for source in (tmp_path / "work/mine", "work/mine"):
        for marker in (f"exercise: mine\nfrom: {source}", f"exercise: {source}"):
            Path("work/exercise.yaml").write_text(marker)
            with pytest.raises(InputError, match="--exercise FOLDER"):
                exercise("check", "work")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("check", "holds", "seen"),
    [
        (
            "flows: {path: [A, B, D], labels: [200, '-']}",
            True,
            "f ended on A-B-D, with [200], [IP]",
        ),
        ("flows: {labels: [any, any]}", False, "with [200], [IP]"),
        ("flows: {avoid: C}", True, "f ended on A-B-D"),
        ("flows: {avoid: [B]}", False, "f ended on A-B-D"),
        ("flows: {exclude: red}", False, "has the colour red"),
        ("flows: {protection: link}", False, "f has no backup for the link A-B"),
        ("flows: {admitted: false}", False, "f ended on A-B-D"),
        ("flows: {delay: 30ms, loss: 0%}", True, "f lost 0 of"),
        ("flows: {delay: 10ms}", False, "f's delay was 2"),
        ("flows: {outage: 50ms}, events: [{at: 1s, fail: [B, D]}]", True, "f's outage was"),
        ("flows: {outage: 1ms}, events: [{at: 1s, fail: [B, D]}]", False, "f's outage was"),
        ("flows: {path: [A, C, D]}, events: [{at: 1s, fail: B}]", True, "f ended on A-C-D"),
        ("links: {load: 40%}", False, "A->B carried"),
        ("links: {between: [C, A], load: 1%, reserved: 1%}", True, "the link C-A had room"),
        ("messages: {kind: path, from: B, lsp: f}", True, "sent 1 Path message for f from B"),
        ("messages: {kind: PathErr}", False, "sent 0 PathErr messages"),
        ("messages: {kind: Resv, least: 3}", False, "sent 2 Resv messages"),
        ("log: {what: placed, flow: f, most: 0}", False, "1 `placed` event for f"),
        ("answers: [{key: n, least: 2, most: 3}, {key: way, right: A-B}]", True, "`n` is 2,5 ms"),
        ("answers: {key: way, least: 2, most: 3}", False, "`way` is [a, b]"),
        ("answers: {key: other, right: secret}", False, "has no answer on a line `other:`"),
    ],
)
def test_each_check_that_is_stated_as_data(check, holds, seen, tmp_path):
    (found,) = mark(handed_in(tmp_path / "work", with_scenario(check)), options=SIM).criteria
    assert (found.passed, seen in found.seen) == (holds, True), found


@pytest.mark.parametrize(
    ("check", "right", "wrong"),
    [
        (
            "right: 2",
            ["k:2", "K: 02 # sure", "k: code 2 (policy)", "k: '2.0'"],
            ["k: 2 or 3", "k:"],
        ),
        ("right: A-B", ["k: a -> b", "k: [A, B]\r\nother: ["], ["k: B-A", "# k: A-B"]),
        ("least: 1.4, most: 1.6, unit: ms", ["k: 1,5 ms", "k: 15e-1"], ["k: 1.5 s", "k: 1.5e3"]),
    ],
)
def test_a_written_answer_counts_in_any_usual_form(check, right, wrong, tmp_path):
    folder = handed_in(tmp_path / "work", with_scenario(f"answers: {{key: k, {check}}}"))
    for text in right + wrong:
        (folder / "answers.yaml").write_bytes(text.encode())
        assert mark(folder, options=SIM).score == 100 * (text in right), text


def test_a_criterion_does_not_take_the_place_of_a_column():
    exercise("new", "mine")
    change(Path("mine/checks.py"), ('"no spare entries"', '"score"'))
    exercise("start", "mine", "work", "--solution")
    exercise("check", "work", "--dataplane", "sim", "--csv", "marks.csv")
    (row,) = csv.DictReader(Path("marks.csv").read_text("utf-8-sig").splitlines())
    assert (row["score"], row["mine: score"]) == ("100", "pass")


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        (
            "variants.yaml",
            "via: [B, C, B, Q]\nlabel: [100]",
            "manifest.yaml:13: unknown router 'Q'",
        ),
        ("hidden/check.py", "", "would be ignored; did you mean hidden/checks.py"),
        (
            "variants.py",
            "import random\ndef variant(_): return {'label': random.randrange(16, 9999)}",
            "two different variants",
        ),
        ("hidden/checks.yaml", "{# a\nb\n#}\nchecks: no", "checks.yaml:4: `checks` must be"),
    ],
)
def test_verify_finds_what_only_a_class_would_meet(file, text, message):
    exercise("new", "mine")
    Path("mine", file).write_text(text)
    with pytest.raises(InputError, match=message):
        exercise("verify", "mine", "--variants", 0, "--dataplane", "sim")


def test_an_outage_that_only_real_packets_show_fails_the_answer(tmp_path, monkeypatch):
    def run(scenario, policy):
        found = simulate(scenario, policy)
        return replace(found, flows=[replace(flow, outage_ms=80.0) for flow in found.flows])

    monkeypatch.setattr(CheckContext, "runner", lambda _: SimpleNamespace(run=run))
    source = with_scenario("flows: {outage: 50ms}, events: [{at: 1s, fail: B}]", "cspf")
    assert failed(mark(handed_in(tmp_path / "work", source))) == {"it": "f's outage was 80.0 ms"}


@pytest.mark.skipif(sys.platform != "linux", reason="confinement needs Linux")
@pytest.mark.parametrize(
    ("checks", "script"),
    [
        ("checks: [{name: it, flows: {path: [A, C, D]}}]", "[]"),
        ("", "[Criterion('it', submission.simulate(3).admission.rejected == 0, '')]"),
        ("", "[Criterion('it', submission.call('answer', 20) == [21], '')]"),
    ],
    ids=["run", "simulate", "call"],
)
def test_submitted_code_is_confined_in_any_exercise(checks, script, tmp_path):
    text = POLICY + "def answer(n):\n    CODE\n    return [n + 1]\n"
    source = written(
        f"kind: policy\nanswer: policy.py\n{checks}",
        starter__scenario_yaml=SCENARIO.replace("POLICY", "policy.py"),
        starter__policy_py=text.replace("CODE", "pass"),
        checks_py=f"from mplslab.exercise import Criterion\ndef check(submission): return {script}",
    )
    assert mark(handed_in(tmp_path / "good", source)).verdict == "pass"
    for number, code in enumerate(
        (f"open({str(tmp_path / 'ran')!r}, 'w')", f"open({str(tmp_path / 'own/checks.py')!r})")
    ):
        found = mark(handed_in(tmp_path / str(number), source, text=text.replace("CODE", code)))
        assert re.search(r"policy.py:\d+: PermissionError", failed(found)["runs"])
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "own/checks.py:3: ZeroDivisionError"),
        ("submission.text('policy.py')", "own/checks.py:3: InputError: policy.py may only run"),
        ("submission.probe('A', 'B')", "own/checks.py:3: InputError: `probe` is for exercises"),
        ("raise SystemExit(0)", "own/checks.py:3: SystemExit"),
        ("return [True]", "must give objects of the class Criterion"),
    ],
)
def test_a_fault_in_a_python_check_is_not_the_students(body, message, tmp_path):
    script = f"\ndef check(submission):\n    {body}"
    source = written("kind: other\nanswer: a.txt", starter__a_txt="", checks_py=script)
    folder = handed_in(tmp_path / "work", source)
    assert (mark(folder).verdict, mark(folder).score) == ("not judged", None)
    with pytest.raises(InputError, match=re.escape(message)):
        exercise("check", folder)


@pytest.mark.parametrize(
    ("original", "file", "old", "new", "message"),
    [
        (None, "manifest.yaml", "minutes: 20", "minutes: soon", "must be a whole number"),
        (None, "manifest.yaml", "kind: tables", "kind: table", "did you mean 'tables'"),
        (None, "manifest.yaml", "answer: tables.txt", "answer: t", "needs the file starter/t"),
        (None, "manifest.yaml", "answer: tables.txt", "answer: ../x", "without a folder"),
        (None, "manifest.yaml", "probes: {from: A, to: D}", "probe: {}", "did you mean 'probes'"),
        (None, "manifest.yaml", "{from: A, to: D}", "{from: A, to: B}", "unknown edge router 'B'"),
        (None, "manifest.yaml", "{from: A, to: D}", "{from: A}", "either `from` and `to`"),
        (None, "manifest.yaml", "{from: A, to: D}", "{path: [A, D]}", "no link between A and D"),
        (None, "manifest.yaml", "to: D}", "to: D, down: [B, C]}", "no link between B and C"),
        (None, "manifest.yaml", "probes: {from: A, to: D}", "flows: {loss: 1%}", "needs the kind"),
        (None, "manifest.yaml", "after: delivery", "after: path", "unknown earlier check"),
        (None, "manifest.yaml", "name: path", "name: delivery", "is repeated"),
        (None, "manifest.yaml", "pass {{ via }}", "pass {{ vai }}", "'vai' is undefined"),
        (None, "manifest.yaml", "title: Build", "title: a: b", "not valid YAML"),
        (None, "handout.md", "label {{ label }}", "label {{ label }", "in a template"),
        (None, "hidden/checks.yaml", '"-"]', "none]", "write a stack as"),
        (None, "variants.yaml", "via: [B, C]", "via: B", "must list its choices"),
        (None, "checks.py", "def check(submission):", "def check(submission)", "SyntaxError"),
        (None, "starter/topology.yaml", "[C, D]", "[C, E]", "unknown router 'E'"),
        ("classes", "manifest.yaml", "name: voice, loss", "name: vice, loss", "mean 'voice'"),
        ("classes", "manifest.yaml", "delay: 40ms", "delay: 40", "unit"),
        ("classes", "manifest.yaml", "loss: 1%, d", "loss: 1, d", "with its sign"),
        ("classes", "manifest.yaml", "[class, ", "[colour, ", "unknown key of flows"),
        ("classes", "manifest.yaml", "[class, ", "[pattern, ", "cannot be editable"),
        ("classes", "manifest.yaml", "flows: {name: video, l", "messages: {kind: Resv} #", "rsvp"),
        ("classes", "starter/scenario.yaml", "duration: 3s", "duration: 3", "unit"),
        ("shared-risk", "manifest.yaml", "srlg: north", "srlg: east", "'east'"),
        ("ldp", "manifest.yaml", "dataplane: kernel", "dataplane: openflow", "runs FRRouting"),
        ("ldp", "variants.py", "strict=True))", "strict=True)) / 2", "TypeError"),
    ],
)  # fmt: skip
def test_a_fault_gets_an_error_with_its_line(original, file, old, new, message):
    exercise("new", "mine", *["--from", original] * bool(original))
    line = Path("mine", file).read_text().split(old)[0].count("\n") + 1
    change(Path("mine", file), (old, new))
    with pytest.raises(InputError, match=f"^mine/{file}:{line}: .*{re.escape(message)}"):
        exercise("start", "mine", "work")
    assert not Path("work").exists()


def test_the_guides_example_works():
    blocks = re.findall(r"```\w+\n(# (\S+\.\w+)\n.*?)```", GUIDE.read_text("utf-8"), re.S)
    exercise("new", "detour", "--from", "congestion")
    for text, name in blocks:
        Path("detour", name).parent.mkdir(exist_ok=True)
        Path("detour", name).write_text(text)
    (found,) = json.loads(
        exercise("verify", "detour", "--dataplane", "sim", "--variants", 0, "--json").stdout
    )
    assert found["sound"], found
    assert len(found["solution"]["criteria"]) == 4
