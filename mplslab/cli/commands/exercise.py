"""The `exercise` commands."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from controllers.errors import InputError
from mplslab.cli.commands.options import AsJson, VirtualTime, Vm
from mplslab.cli.terminal.tables import print_json, show

app = typer.Typer(help="Learn by doing: exercises that check themselves.", no_args_is_help=True)


@app.command("list")
def list_exercises(as_json: AsJson = False) -> None:
    """List the exercises, in a good order to do them."""
    from mplslab.cli.terminal import exercises
    from mplslab.course.catalogue import EXERCISES

    fields = "name", "title", "minutes", "answer", "packets"
    listed = [{key: getattr(each, key) for key in fields} for each in EXERCISES.values()]
    show(as_json, listed, exercises.show_exercises)


@app.command()
def start(
    name: Annotated[str, typer.Argument(help="One of `exercise list`.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put its files.")],
    solution: Annotated[
        bool, typer.Option("--solution", help="With the reference solution and model answers.")
    ] = False,
) -> None:
    """Write an exercise's handout and starter files. Nothing is ever overwritten."""
    from mplslab.course import catalogue

    exercise = catalogue.find(name)
    catalogue.start(exercise, folder, solution)
    print(f"{exercise.title}: about {exercise.minutes} minutes.")
    print(
        f"Read {folder / catalogue.HANDOUT}, and write your answer in {folder / exercise.answer}."
    )
    if solution:
        print(f"That file now holds the solution, and {catalogue.ANSWERS} the model answers.")
    command = f"{catalogue.program()} exercise check {catalogue.as_word(folder)}"
    print(f"To check it: {'sudo ' * exercise.packets}{command}")


@app.command()
def check(
    folders: Annotated[
        list[Path], typer.Argument(metavar="DIR...", help="A folder for each submission.")
    ],
    name: Annotated[
        str | None,
        typer.Option("--exercise", metavar="NAME", help="Check as this, whatever a folder says."),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The marks; for many folders, in results/ if not."),
    ] = None,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="For marks that repeat; a fresh one if not.")
    ] = None,
    dataplane: Annotated[
        str, typer.Option(metavar="NAME", help="openflow or kernel, for exercises about packets.")
    ] = "openflow",
    vm: Vm = False,
    virtual_time: VirtualTime = False,
    unconfined: Annotated[
        bool,
        typer.Option("--unconfined", help="Run submitted code even if it cannot be confined here."),
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Judge submissions by how they behave. Exit with 0 if all pass, and otherwise with 1."""
    from experiments.run.runner import RunOptions
    from mplslab.cli.terminal import exercises, progress
    from mplslab.course import catalogue
    from mplslab.course.context import CheckContext, fresh_seed
    from mplslab.course.grader import Grader
    from mplslab.course.grades import default_csv_path, prepare_csv, write_csv
    from mplslab.course.submission import exercise_of, names_in

    options = RunOptions(dataplane, vm=vm, virtual_time=virtual_time)
    if options.simulated:
        raise InputError("exercises about packets are judged on openflow or kernel, not on sim")
    exercise = None if name is None else catalogue.find(name)
    if len(folders) == 1:  # A wrong folder is then a usage error, and not a student's grade.
        names_in(folders[0])
        exercise = exercise or exercise_of(folders[0])
    else:
        csv = csv or default_csv_path()
    if csv:
        prepare_csv(csv)
    seed = fresh_seed() if seed is None else seed
    with (
        progress.showing() as observer,
        closing(CheckContext(options, seed, unconfined, observer=observer)) as context,
    ):
        grader = Grader(context, exercise)
        grades = list(grader.grade_all(folders))
    if as_json:
        print_json([asdict(grade) for grade in grades])
    else:
        exercises.show_grades(grades)
    if csv:
        exercises.show_file(csv, write_csv(csv, grades), stderr=as_json)
    if grader.setup_error:
        raise grader.setup_error
    raise typer.Exit(0 if all(grade.verdict == "pass" for grade in grades) else 1)
