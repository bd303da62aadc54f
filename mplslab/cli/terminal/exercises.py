"""What `exercise` prints."""

import textwrap
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.text import Text

from mplslab.cli.terminal.tables import console, table
from mplslab.course import catalogue
from mplslab.course.exercise import SOLUTION, Exercise
from mplslab.course.grader import Verification
from mplslab.course.grades import STUDENT_WARNING, Grade

_STYLES = {"pass": "green", "fail": "red", "not judged": "yellow"}


def show_exercises(listed: Sequence[Mapping[str, Any]]) -> None:
    rows = table(">Week", "Exercise", "Goal", ">Minutes", "You write", "Checking needs")
    for each in listed:
        needs = "root, or sim" if each["packets"] else "no root"
        cells = (str(each[key]) for key in ("week", "name", "title", "minutes", "answer"))
        rows.add_row(*cells, "root" if each["kind"] == "controller" else needs)
    console().print(rows)
    print("\n`exercise start NAME DIR` writes the handout and the starter files.")
    print("With `--student NAME`, most exercises give you a variant of your own.")


def show_start(exercise: Exercise, folder: Path, solution: bool, is_found: bool) -> None:
    """`is_found` says whether `exercise check` will find the exercise by itself."""
    manifest = exercise.manifest
    print(f"{manifest.title}: about {manifest.minutes} minutes.")
    if exercise.student:
        own = exercise.varies or manifest.student
        print(f"This is the variant of {exercise.student}." if own else "It has no variants.")
    print(f"Read {folder / catalogue.README}, and write your answer in {folder / manifest.answer}.")
    if solution:
        answers = f", and {catalogue.ANSWERS} the model answers"
        has_answers = catalogue.ANSWERS in exercise.part(SOLUTION)
        print(f"That file now holds the solution{answers * has_answers}.")
    command = f"{catalogue.program()} exercise check {catalogue.as_word(folder)}"
    command += f" --exercise {catalogue.as_word(exercise.folder)}" * (not is_found)
    print(f"To check it: {'sudo ' * manifest.packets}{command}")
    if manifest.packets and manifest.kind != "controller":
        print(f"Without root, simulated: {command} --dataplane sim")


def show_verifications(results: Sequence[Verification]) -> None:
    out, rows = (
        console(),
        table("Exercise", "Student", "Starter", "Solution", "The starter's fault"),
    )
    for each in results:
        verdicts = (Text.assemble(_verdict(x), _score(x)) for x in (each.starter, each.solution))
        fault = next((x.name for x in each.starter.criteria if not x.passed), "")
        rows.add_row(each.exercise, each.student or "-", *verdicts, fault)
    out.print(rows)
    for each in results:
        for grade, wanted in ((each.starter, "fail"), (each.solution, "pass")):
            if grade.verdict != wanted:
                whose = f", for the student {each.student}," * bool(each.student)
                out.print(f"\nThe {grade.folder} of {each.exercise}{whose} should {wanted}:")
                _show_one(grade)
    if all(each.sound for each in results):
        out.print("\nEvery starter fails, and every solution passes.")


def show_grades(grades: Sequence[Grade]) -> None:
    if len(grades) == 1:
        _show_one(grades[0])
    else:
        _show_table(grades)
    for seed in {grade.seed for grade in grades} - {None}:
        print(f"`--seed {seed}` repeats this check.")


def show_file(path: Path, earlier: Path | None, stderr: bool) -> None:
    out = console(stderr)
    if earlier:
        out.print(f"The file that was there is now {earlier}.", soft_wrap=True)
    out.print(f"Marks: {path}", soft_wrap=True)


def _show_one(grade: Grade) -> None:
    out = console()
    for each in grade.criteria:
        word = _word("pass" if each.passed else "fail")
        out.print(word, f" {each.name}: {each.seen}", soft_wrap=True)
        if each.hint:
            out.print(f"      Hint: {each.hint}", soft_wrap=True)
        if each.detail:
            out.print(textwrap.indent(each.detail, " " * 6), soft_wrap=True)
    for note in grade.notes:
        out.print(f"Note: {note}", soft_wrap=True)
    score = "" if grade.score is None else f", with a score of {grade.score} %"
    whose = f" of {grade.student}" * bool(grade.student)
    out.print(Text.assemble(f"\n{grade.exercise}{whose}: ", _verdict(grade), score))


def _show_table(grades: Sequence[Grade]) -> None:
    named = any(grade.student for grade in grades)
    out = console()
    rows = table("Folder", *["Student"] * named, "Exercise", "Verdict", ">Score", "Remark")
    for grade in grades:
        failed = [f"{each.name}: {each.seen}" for each in grade.criteria if not each.passed]
        lead = [] if grade.lead_percent is None else [f"a lead of {grade.lead_percent:+.1f} %"]
        remark = next(iter([*failed, *lead, *grade.notes]), "")
        score = "" if grade.score is None else str(grade.score)
        student = [grade.student or ""] * named
        rows.add_row(grade.folder, *student, grade.exercise, _verdict(grade), score, remark)
    out.print(rows)
    for grade in grades:
        for note in grade.notes:
            if note.startswith(STUDENT_WARNING):
                out.print(f"{grade.folder}: {note}", style="yellow", soft_wrap=True)
    counts = Counter(grade.verdict for grade in grades)
    out.print(f"\n{counts['pass']} pass, {counts['fail']} fail, {counts['not judged']} not judged")


def _verdict(grade: Grade) -> Text:
    return Text.assemble(_word(grade.verdict), " (simulated)" * grade.simulated)


def _score(grade: Grade) -> str:
    return f", {grade.score} %" * (grade.verdict == "fail")


def _word(verdict: str) -> Text:
    return Text(verdict, style=_STYLES[verdict])
