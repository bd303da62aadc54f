"""The options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from mplslab.scripting import MAX_JOBS, MAX_SEEDS

Dataplane = Annotated[
    str, typer.Option(metavar="NAME", help="openflow or kernel for real packets, or sim.")
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to put the results; a new folder in results/ if not."),
]
Vm = Annotated[bool, typer.Option("--vm", help="Run in the lab VM, on a distribution kernel.")]
VirtualTime = Annotated[
    bool,
    typer.Option(
        "--virtual-time",
        help="Run in the lab VM with a clock that counts instructions, whatever the host's speed.",
    ),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone on standard output.")]
LabName = Annotated[
    str | None,
    typer.Option("--lab", metavar="NAME", help="Which lab, if there are several; or MPLSLAB_LAB."),
]
WhatIf = Annotated[
    bool, typer.Option("--what-if", help="Try it on a copy of the lab's state, and change nothing.")
]
Class = Annotated[
    str | None, typer.Option("--class", metavar="CLASS", help="EF, AF or BE, the default.")
]
Scenario = Annotated[
    str, typer.Argument(help="A scenario file, a built-in name, or a result to repeat.")
]
Policies = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME",
        help="A name, a .py file or a {name: ...} mapping, in place of the scenario's. Repeatable.",
    ),
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the scenario's.")]
Seeds = Annotated[
    int,
    typer.Option(
        metavar="K", min=1, max=MAX_SEEDS, help="Run K seeds in a row, for confidence intervals."
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=MAX_JOBS, help="Runs at once; one for each core if not."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask cluster, as in tcp://HOST:8786."),
]
Number = Annotated[int | None, typer.Option(metavar="N", help="Which of parallel links, from 1.")]
