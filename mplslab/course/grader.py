"""Grade one folder after another. An error in one folder does not affect the others."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from controllers.errors import DataplaneError, InputError, LabError, PolicyError, SetupError
from experiments.run.results import Run
from experiments.run.runner import RunOptions
from mplslab.course import catalogue
from mplslab.course.context import ATTEMPTS, CheckContext
from mplslab.course.data_checks import judge
from mplslab.course.exercise import CHECKS_PY, Exercise, errors_of
from mplslab.course.grades import (
    STUDENT_WARNING,
    AnswerError,
    Criterion,
    Findings,
    Grade,
    LimitError,
    NotJudgedError,
    Verdict,
    students_fault,
)
from mplslab.course.student_folder import Marker, StudentFolder, names_in
from mplslab.course.submission import CheckedSubmission
from mplslab.course.validation import validate
from testbed.delivery import DOUBT

_LONGEST_TEXT = 1000
_MOST_DETAIL_LINES = 200


@dataclass(frozen=True)
class Verification:
    """The grades of one variant's starter and solution. This is `exercise verify --json`."""

    exercise: str
    student: str | None
    sound: bool
    starter: Grade
    solution: Grade


class Grader:
    """`exercise` and `student` override what each folder says of itself."""

    def __init__(
        self, context: CheckContext, exercise: Path | None = None, student: str | None = None
    ) -> None:
        self.error: LabError | None = None
        """Set if a folder was not judged because of its exercise, or what this machine lacks."""
        self._context = context
        self._exercise, self._student = exercise, student
        self._load = cache(load)

    def grade_all(self, folders: Sequence[Path]) -> Iterator[Grade]:
        first: dict[tuple[str | None, str], str] = {}
        for done, folder in enumerate(folders):
            if len(folders) > 1:
                self._context.observer.stage("checking", done / len(folders))
            grade = self.grade(folder)
            if grade.student and not self._student:
                other = first.setdefault((grade.exercise, grade.student.casefold()), grade.folder)
                if other != grade.folder:
                    grade.notes.insert(
                        0, f"{STUDENT_WARNING}: the folder {other} names the same student."
                    )
            yield grade

    def grade(self, folder: Path) -> Grade:
        exercise = None
        notes: list[str] = []
        try:
            exercise = self.exercise_of(folder, notes.append)
            with exercise.naming_its_folder():
                findings = _findings(folder, exercise, self._context)
        except AnswerError as error:
            hint = "Mend that file, or compare the folder with a new one from `exercise start`."
            findings = Findings([Criterion("readable", False, str(error), hint)])
        except PolicyError as error:
            hint = "Mend that first. To see what the code prints, run it as the handout does."
            if isinstance(error, LimitError):
                hint = f"Look for a loop that never ends. {hint}"
            findings = Findings(
                [Criterion("runs", False, str(error), hint)], seed=self._context.seed
            )
        except Exception as error:
            if isinstance(error, SetupError | InputError):
                self.error = error
            elif not isinstance(error, NotJudgedError):
                self._context.close()  # The next folder gets a new sandbox.
            why = str(error) if isinstance(error, LabError) else f"the checker failed: {error!r}"
            findings = Findings([], [f"It could not be judged: {why}."])
        return _grade(folder, exercise, replace(findings, notes=notes + findings.notes))

    def exercise_of(
        self, folder: Path, note: Callable[[str], None] = lambda text: None
    ) -> Exercise:
        """The exercise that a student's folder is for, in that student's variant."""
        marker: Marker | None = None
        with students_fault():
            names_in(folder)
        try:
            marker = StudentFolder(folder).marker()
            source = self._exercise or catalogue.find_started(marker)
        except InputError as error:
            if self._exercise is None:
                raise AnswerError(
                    f"cannot tell which exercise {folder} is for (--exercise NAME or "
                    f"--exercise FOLDER says so): {error}"
                ) from None
            source = self._exercise
            if self._load(source, None).varies and not self._student:
                note(
                    f"{STUDENT_WARNING}: {error}, so the standard variant was used; --student "
                    "picks another."
                )
        fixed = self._load(source, None).student  # A copy for one student has no other variant.
        return self._load(source, self._student or fixed or (marker.student if marker else None))


def verify(context: CheckContext, source: Path, student: str | None) -> Verification:
    """Grade the starter and the solution of an exercise, as a student would get them."""
    exercise, grader, grades = load(source, student), Grader(context, source, student), []
    with tempfile.TemporaryDirectory(prefix="mplslab-") as scratch:
        folders = {Path(scratch, "starter"): False, Path(scratch, "solution"): True}
        for folder, solution in folders.items():
            catalogue.write_files(folder, catalogue.student_files(exercise, folder, solution))
        for folder in folders:
            grades.append(replace(grader.grade(folder), folder=folder.name))
            if grader.error:
                raise grader.error
    sound = [grade.verdict for grade in grades] == ["fail", "pass"]
    return Verification(exercise.name, exercise.student, sound, *grades)


def load(folder: Path, student: str | None = None) -> Exercise:
    """An exercise in which no fault was found."""
    validate(exercise := Exercise(folder, student))
    return exercise


def _findings(folder: Path, exercise: Exercise, context: CheckContext) -> Findings:
    """A busy machine loses packets too, so a failure counts only if the simulator has it too."""
    context = context.on(exercise.manifest.dataplane)
    if exercise.manifest.kind != "scenario" or context.options.simulated:
        return _attempt(folder, exercise, context)[0]
    expected = _failed(_attempt(folder, exercise, replace(context, options=RunOptions("sim")))[0])
    # In the simulator a new path takes no time, so only real packets show an outage.
    timed = {each.name for each in exercise.checks if any(x.outage is not None for x in each.flows)}
    for attempt in range(1, ATTEMPTS + 1):
        findings, runs = _attempt(folder, exercise, context)
        failed, trusted = _failed(findings), all(run.trusted for run in runs)
        excused = timed if attempt == ATTEMPTS else set()
        if trusted and (not failed or failed - excused == expected - excused):
            return findings
    if expected and failed:
        busy = "The machine disturbed the run. The answer fails in simulation too, but its score"
        return replace(findings, notes=findings.notes + [f"{busy} may be off."] * (not trusted))
    doubts = [text.rstrip(".") for run in runs for text in run.warnings if text.startswith(DOUBT)]
    why = doubts or [each.seen for each in findings.criteria if not each.passed]
    raise NotJudgedError(
        f"the machine disturbed {ATTEMPTS} runs in a row ({'; '.join(why)}). Check again when "
        "it is less busy, or with --dataplane kernel --virtual-time"
    )


def _failed(findings: Findings) -> set[str]:
    return {each.name for each in findings.criteria if not each.passed}


def _attempt(folder: Path, exercise: Exercise, context: CheckContext) -> tuple[Findings, list[Run]]:
    criteria: list[Criterion] = []
    with closing(CheckedSubmission(folder, exercise, context)) as submission:
        for check in exercise.checks:
            criteria.append(judge(check, submission))
            if any(each.name == check.after and not each.passed for each in criteria):
                criteria[-1] = replace(criteria[-1], hint=f"First pass `{check.after}`.")
        for name in filter(exercise.files.__contains__, CHECKS_PY):
            # Only these errors are not the fault of the exercise's own code.
            passing = AnswerError, PolicyError, SetupError, NotJudgedError, DataplaneError
            with errors_of(exercise.folder / name, *passing):
                found = exercise.module(name).check(submission)
                for criterion in [found] if isinstance(found, Criterion) else found:
                    criteria.append(_checked(criterion, criteria))
        if catalogue.LEFT_OUT in exercise.files:
            submission.note(exercise.text(catalogue.LEFT_OUT).strip())
        return submission.findings(criteria), submission.runs


def _checked(criterion: object, earlier: Sequence[Criterion]) -> Criterion:
    if not isinstance(criterion, Criterion):
        raise TypeError(f"`check` must give objects of the class Criterion, not {criterion!r}")
    if criterion.name in (each.name for each in earlier):
        raise ValueError(f"the name {criterion.name!r} is repeated")
    return criterion


def _grade(folder: Path, exercise: Exercise | None, findings: Findings) -> Grade:
    passed = [bool(each.passed) for each in findings.criteria]
    verdict: Verdict = "not judged" if not passed else "pass" if all(passed) else "fail"
    return Grade(
        folder=_printable(str(folder)),
        exercise=exercise.name if exercise else None,
        verdict=verdict,
        score=round(100 * sum(passed) / len(passed)) if passed else None,
        criteria=[_shown(each) for each in findings.criteria],
        notes=[_printable(note) for note in findings.notes],
        seed=findings.seed,
        lead_percent=findings.lead_percent,
        student=exercise.student if exercise else None,
        simulated=findings.simulated,
    )


def _shown(criterion: Criterion) -> Criterion:
    name, seen = _printable(str(criterion.name)), _printable(str(criterion.seen))
    if criterion.passed:
        return Criterion(name, True, seen)
    lines = str(criterion.detail or "").splitlines()[:_MOST_DETAIL_LINES]
    hint = _printable(str(criterion.hint or "").strip())
    return Criterion(name, False, seen, hint or None, "\n".join(map(_printable, lines)) or None)


def _printable(text: str) -> str:
    """The text as one line, without control characters or anything that UTF-8 cannot encode."""
    line = "".join(c if c.isprintable() else " " if c.isspace() else "?" for c in text)
    return line if len(line) <= _LONGEST_TEXT else line[:_LONGEST_TEXT] + "..."
