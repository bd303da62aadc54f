"""What `exercise` prints."""

from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.text import Text

from mplslab.cli.terminal.tables import console, table
from mplslab.course.marks import Mark

_STYLES = {"pass": "green", "fail": "red", "not judged": "yellow"}


def show_exercises(listed: Sequence[Mapping[str, Any]]) -> None:
    rows = table("Exercise", "Goal", ">Minutes", "You write", "Checking needs")
    for each in listed:
        needs = "root, for real packets" if each["packets"] else "no root"
        rows.add_row(each["name"], each["title"], str(each["minutes"]), each["answer"], needs)
    console().print(rows)
    print("\n`exercise start NAME DIR` writes the handout and the starter files.")


def show_marks(marks: Sequence[Mark]) -> None:
    if len(marks) == 1:
        _in_full(marks[0])
    else:
        _in_brief(marks)
    for seed in {mark.seed for mark in marks} - {None}:
        print(f"`--seed {seed}` repeats this check.")


def show_file(path: Path, earlier: Path | None, stderr: bool) -> None:
    out = console(stderr)
    if earlier:
        out.print(f"The file that was there is now {earlier}.", soft_wrap=True)
    out.print(f"Marks: {path}", soft_wrap=True)


def _in_full(mark: Mark) -> None:
    out = console()
    for each in mark.criteria:
        word = _word("pass" if each.passed else "fail")
        out.print(word, f" {each.name}: {each.seen}", soft_wrap=True)
        if each.hint:
            out.print(f"      Hint: {each.hint}", soft_wrap=True)
    for note in mark.notes:
        out.print(f"Note: {note}", soft_wrap=True)
    score = "" if mark.score is None else f", with a score of {mark.score} %"
    out.print(Text.assemble(f"\n{mark.exercise}: ", _word(mark.verdict), score))


def _in_brief(marks: Sequence[Mark]) -> None:
    out, rows = console(), table("Folder", "Exercise", "Verdict", ">Score", "Remark")
    for mark in marks:
        failed = [f"{each.name}: {each.seen}" for each in mark.criteria if not each.passed]
        lead = [] if mark.lead_percent is None else [f"a lead of {mark.lead_percent:+.1f} %"]
        remark = next(iter([*failed, *lead, *mark.notes]), "")
        score = "" if mark.score is None else str(mark.score)
        rows.add_row(mark.folder, mark.exercise, _word(mark.verdict), score, remark)
    out.print(rows)
    counts = Counter(mark.verdict for mark in marks)
    out.print(f"\n{counts['pass']} pass, {counts['fail']} fail, {counts['not judged']} not judged")


def _word(verdict: str) -> Text:
    return Text(verdict, style=_STYLES[verdict])
