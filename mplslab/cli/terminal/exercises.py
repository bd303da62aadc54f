"""What `exercise` prints."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.text import Text

from mplslab.cli.terminal.tables import console, table
from mplslab.course.grades import Grade

_STYLES = {"pass": "green", "fail": "red", "not judged": "yellow"}


def show_exercises(listed: Sequence[Mapping[str, Any]]) -> None:
    rows = table("Exercise", "Goal", ">Minutes", "You write", "Checking needs")
    for each in listed:
        needs = "root, for real packets" if each["packets"] else "no root"
        rows.add_row(each["name"], each["title"], str(each["minutes"]), each["answer"], needs)
    console().print(rows)
    print("\n`exercise start NAME DIR` writes the handout and the starter files.")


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
    for note in grade.notes:
        out.print(f"Note: {note}", soft_wrap=True)
    score = "" if grade.score is None else f", with a score of {grade.score} %"
    out.print(Text.assemble(f"\n{grade.exercise}: ", _word(grade.verdict), score))


def _show_table(grades: Sequence[Grade]) -> None:
    out, rows = console(), table("Folder", "Exercise", "Verdict", ">Score", "Remark")
    for grade in grades:
        failed = [f"{each.name}: {each.seen}" for each in grade.criteria if not each.passed]
        lead = [] if grade.lead_percent is None else [f"a lead of {grade.lead_percent:+.1f} %"]
        remark = next(iter([*failed, *lead, *grade.notes]), "")
        score = "" if grade.score is None else str(grade.score)
        rows.add_row(grade.folder, grade.exercise, _word(grade.verdict), score, remark)
    out.print(rows)
    counts = Counter(grade.verdict for grade in grades)
    out.print(f"\n{counts['pass']} pass, {counts['fail']} fail, {counts['not judged']} not judged")


def _word(verdict: str) -> Text:
    return Text(verdict, style=_STYLES[verdict])
