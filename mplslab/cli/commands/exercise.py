"""The `exercise` commands."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mplslab.cli.commands.options import AsJson, VirtualTime, Vm
from mplslab.cli.terminal.tables import print_json, show

if TYPE_CHECKING:
    from mplslab.course.context import CheckContext

app = typer.Typer(help="Learn by doing: exercises that check themselves.", no_args_is_help=True)

_EXERCISE = "One of `exercise list`, or an exercise's folder."
Name = Annotated[str, typer.Argument(metavar="EXERCISE", help=_EXERCISE)]
Target = Annotated[Path, typer.Argument(metavar="DIR", help="Where to put its files.")]
Student = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="A student's name or number, which chooses their variant."),
]
Seed = Annotated[
    int | None, typer.Option(metavar="N", help="For marks that repeat; a fresh one if not.")
]
Dataplane = Annotated[
    str,
    typer.Option(metavar="NAME", help="openflow or kernel for real packets; sim needs no root."),
]
Unconfined = Annotated[
    bool,
    typer.Option("--unconfined", help="Run submitted code even if it cannot be confined here."),
]


@app.command("list")
def list_exercises(as_json: AsJson = False) -> None:
    """List the built-in exercises, in a good order to do them."""
    from mplslab.cli.terminal import exercises
    from mplslab.course import catalogue
    from mplslab.course.exercise import Exercise

    fields = "name", "title", "minutes", "answer", "packets", "kind"
    listed = []
    for name, week in catalogue.syllabus().items():
        exercise = Exercise(catalogue.find(name))
        row = {key: getattr(exercise.manifest, key) for key in fields}
        listed.append(row | {"week": week, "variants": exercise.varies})
    show(as_json, listed, exercises.show_exercises)


@app.command()
def start(
    name: Name,
    folder: Target,
    student: Student = None,
    solution: Annotated[
        bool, typer.Option("--solution", help="With the reference solution and model answers.")
    ] = False,
) -> None:
    """Write an exercise's handout and starter files. Nothing is ever overwritten."""
    from mplslab.cli.terminal import exercises
    from mplslab.course import catalogue
    from mplslab.course.grader import load

    exercise = load(catalogue.find(name), student)
    exercises.show_start(exercise, folder, solution, catalogue.start(exercise, folder, solution))


@app.command()
def check(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A folder for each submission.")
    ],
    name: Annotated[
        str | None,
        typer.Option(
            "--exercise", metavar="EXERCISE", help="Check as this, whatever a folder says."
        ),
    ] = None,
    student: Student = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The marks; for many folders, in results/ if not."),
    ] = None,
    seed: Seed = None,
    dataplane: Dataplane = "openflow",
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    unconfined: Unconfined = False,
    as_json: AsJson = False,
) -> None:
    """Judge submissions by how they behave. Exit with 0 if all pass, and otherwise with 1."""
    from mplslab.cli.terminal import exercises
    from mplslab.course import catalogue
    from mplslab.course.grader import Grader, load
    from mplslab.course.grades import default_csv_path, prepare_csv, write_csv

    source = None if name is None else catalogue.find(name)
    if source:
        load(source, student)
    with _checking(seed, dataplane, vm, virtual_time, unconfined) as context:
        grader = Grader(context, source, student)
        if len(folders) == 1:  # A wrong folder is then a usage error, and not a student's grade.
            grader.exercise_of(folders[0])
        else:
            csv = csv or default_csv_path()
        if csv:
            prepare_csv(csv)
        grades = list(grader.grade_all(folders))
    if as_json:
        print_json([asdict(grade) for grade in grades])
    else:
        exercises.show_grades(grades)
    if csv:
        exercises.show_file(csv, write_csv(csv, grades), stderr=as_json)
    if grader.error:
        raise grader.error
    raise typer.Exit(0 if all(grade.verdict == "pass" for grade in grades) else 1)


@app.command()
def new(
    folder: Target,
    original: Annotated[
        str | None,
        typer.Option("--from", metavar="EXERCISE", help="Copy this one, and not the example."),
    ] = None,
) -> None:
    """Write a working exercise, for an instructor to change."""
    from mplslab.course import catalogue
    from mplslab.course.exercise import MANIFEST

    catalogue.new(folder, None if original is None else catalogue.find(original))
    print(f"Wrote an exercise. Begin with {folder / MANIFEST}.")
    command = f"{catalogue.program()} exercise verify {catalogue.as_word(folder)}"
    print(f"To see that its starter fails and its solution passes: sudo {command}")


@app.command()
def verify(
    names: Annotated[list[str], typer.Argument(metavar="EXERCISE...", help=_EXERCISE)],
    students: Annotated[
        list[str] | None,
        typer.Option("--student", metavar="NAME", help="Only this student's variant; repeatable."),
    ] = None,
    variants: Annotated[
        int,
        typer.Option(metavar="N", min=0, max=10_000, help="Also the variants of students 1 to N."),
    ] = 3,
    seed: Seed = None,
    dataplane: Dataplane = "openflow",
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    unconfined: Unconfined = False,
    as_json: AsJson = False,
) -> None:
    """See that an exercise's starter fails and its solution passes. If not, exit with 1."""
    from mplslab.cli.terminal import exercises
    from mplslab.course import catalogue, grader
    from mplslab.course.validation import validate_variants

    cases = []
    for source in map(catalogue.find, names):
        validate_variants(exercise := grader.load(source))
        numbered = [None, *map(str, range(1, 1 + variants * exercise.varies))]
        cases += [(source, student) for student in students or numbered]
    results = []
    with _checking(seed, dataplane, vm, virtual_time, unconfined) as context:
        for done, case in enumerate(cases):
            context.observer.stage("verifying", done / len(cases))
            results.append(grader.verify(context, *case))
    if as_json:
        print_json([asdict(each) for each in results])
    else:
        exercises.show_verifications(results)
    raise typer.Exit(0 if all(each.sound for each in results) else 1)


@app.command()
def export(name: Name, folder: Target, student: Student = None) -> None:
    """Copy an exercise for students, without its solution and its hidden checks."""
    from mplslab.course import catalogue
    from mplslab.course.grader import load

    exercise = load(catalogue.find(name), student)
    catalogue.export(exercise, folder)
    print(f"{folder} has {exercise.name}, without solution/ and hidden/.")
    own = " --student NAME" * (exercise.varies and not student)
    print(f"Hand it out. A student begins with: ./lab exercise start FOLDER work{own}")


@contextmanager
def _checking(
    seed: int | None, dataplane: str, vm: bool, virtual_time: bool, unconfined: bool
) -> Iterator["CheckContext"]:
    from experiments.run.runner import RunOptions
    from mplslab.cli.terminal import progress
    from mplslab.course.context import CheckContext, fresh_seed

    options = RunOptions(dataplane, vm=vm, virtual_time=virtual_time)
    seed = fresh_seed() if seed is None else seed
    with (
        progress.showing() as observer,
        closing(CheckContext(options, seed, unconfined, observer=observer)) as context,
    ):
        yield context
