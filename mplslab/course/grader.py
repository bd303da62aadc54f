"""Check one folder after another. Whatever is wrong with one touches no other."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from controllers.errors import InputError, LabError, PolicyError, SetupError
from mplslab.course.catalogue import Exercise
from mplslab.course.context import CheckContext
from mplslab.course.grades import Criterion, Findings, Grade, NotJudgedError, Verdict
from mplslab.course.submission import Submission, exercise_of

_LONGEST_TEXT = 1000

_Check = Callable[[Submission, CheckContext], Findings]


class Grader:
    """With an `exercise`, all folders are checked as that, whatever they say."""

    def __init__(self, context: CheckContext, exercise: Exercise | None = None) -> None:
        self.lacking: SetupError | None = None
        """The want of root, a program or a kernel feature that kept a folder from being judged."""
        self._bench = context
        self._exercise = exercise

    def grade_all(self, folders: Sequence[Path]) -> Iterator[Grade]:
        for done, folder in enumerate(folders):
            if len(folders) > 1:
                self._bench.observer.stage("checking", done / len(folders))
            yield self.grade(folder)

    def grade(self, folder: Path) -> Grade:
        exercise = self._exercise
        try:
            exercise = exercise or exercise_of(folder)
            findings = _check_of(exercise)(Submission(folder, exercise), self._bench)
        except InputError as error:
            hint = "Mend that file, or compare the folder with a new one from `exercise start`."
            findings = Findings([Criterion("readable", False, str(error), hint)])
        except PolicyError as error:
            hint = "Mend that first. To see what the policy prints, run it as the handout does."
            findings = Findings([Criterion("runs", False, str(error), hint)], seed=self._bench.seed)
        except Exception as error:
            if isinstance(error, SetupError):
                self.lacking = error
            elif not isinstance(error, NotJudgedError):
                self._bench.close()  # The next folder gets a new sandbox.
            why = str(error) if isinstance(error, LabError) else f"the checker failed: {error!r}"
            findings = Findings([], [f"It could not be judged: {why}."])
        return _grade(folder, exercise, findings)


def _check_of(exercise: Exercise) -> _Check:
    module, function = exercise.check.split(":")
    check: _Check = getattr(import_module(f"{__package__}.checks.{module}"), function)
    return check


def _grade(folder: Path, exercise: Exercise | None, findings: Findings) -> Grade:
    passed = [each.passed for each in findings.criteria]
    verdict: Verdict = "not judged" if not passed else "pass" if all(passed) else "fail"
    return Grade(
        folder=_plain(str(folder)),
        exercise=exercise.name if exercise else None,
        verdict=verdict,
        score=round(100 * sum(passed) / len(passed)) if passed else None,
        criteria=[replace(each, seen=_plain(each.seen)) for each in findings.criteria],
        notes=[_plain(note) for note in findings.notes],
        seed=findings.seed,
        lead_percent=findings.lead_percent,
    )


def _plain(text: str) -> str:
    """One line, with nothing in it that a terminal would obey or that UTF-8 cannot hold."""
    line = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)
    return line if len(line) <= _LONGEST_TEXT else line[:_LONGEST_TEXT] + "..."
