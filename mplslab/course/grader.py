"""Grade one folder after another. An error in one folder does not affect the others."""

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
    """If `exercise` is given, it overrides the exercise that each folder names."""

    def __init__(self, context: CheckContext, exercise: Exercise | None = None) -> None:
        self.setup_error: SetupError | None = None
        """Set if a folder was not judged because root, a program or a feature is missing."""
        self._context = context
        self._exercise = exercise

    def grade_all(self, folders: Sequence[Path]) -> Iterator[Grade]:
        for done, folder in enumerate(folders):
            if len(folders) > 1:
                self._context.observer.stage("checking", done / len(folders))
            yield self.grade(folder)

    def grade(self, folder: Path) -> Grade:
        exercise = self._exercise
        try:
            exercise = exercise or exercise_of(folder)
            findings = _check_of(exercise)(Submission(folder, exercise), self._context)
        except InputError as error:
            hint = "Mend that file, or compare the folder with a new one from `exercise start`."
            findings = Findings([Criterion("readable", False, str(error), hint)])
        except PolicyError as error:
            hint = "Mend that first. To see what the policy prints, run it as the handout does."
            findings = Findings(
                [Criterion("runs", False, str(error), hint)], seed=self._context.seed
            )
        except Exception as error:
            if isinstance(error, SetupError):
                self.setup_error = error
            elif not isinstance(error, NotJudgedError):
                self._context.close()  # The next folder gets a new sandbox.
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
        folder=_printable(str(folder)),
        exercise=exercise.name if exercise else None,
        verdict=verdict,
        score=round(100 * sum(passed) / len(passed)) if passed else None,
        criteria=[replace(each, seen=_printable(each.seen)) for each in findings.criteria],
        notes=[_printable(note) for note in findings.notes],
        seed=findings.seed,
        lead_percent=findings.lead_percent,
    )


def _printable(text: str) -> str:
    """The text as one line, without control characters or anything that UTF-8 cannot encode."""
    line = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)
    return line if len(line) <= _LONGEST_TEXT else line[:_LONGEST_TEXT] + "..."
