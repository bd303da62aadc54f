"""`schema`."""

from enum import Enum
from pathlib import Path
from typing import Annotated

import typer

from controllers.errors import InputError

app = typer.Typer()


class Kind(str, Enum):
    topology = "topology"
    scenario = "scenario"
    lsps = "lsps"


@app.command()
def schema(
    kind: Annotated[
        Kind | None, typer.Argument(case_sensitive=False, help="The kind of file.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="Write KIND.schema.json there; without KIND, all of them."
        ),
    ] = None,
) -> None:
    """Print a kind of file's JSON Schema, for an editor."""
    from experiments.disk import save
    from experiments.scenario.schemas import schema_text

    if out is None:
        if kind is None:
            raise InputError("name a kind of file (topology, scenario or lsps), or give --out DIR")
        print(schema_text(kind.value), end="")
        return
    for each in [kind] if kind else Kind:
        path = out / f"{each.value}.schema.json"
        save(path, schema_text(each.value).encode(), force=True)
        print(f"Wrote {path}")
