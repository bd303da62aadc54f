"""`zoo:NAME` and `sndlib:NAME`: the networks that come with the topohub package."""

from importlib import resources
from pathlib import Path

import topohub  # type: ignore[import-untyped]

from controllers.errors import InputError, unknown
from experiments.scenario.imports.draft import (
    Draft,
    DraftDemand,
    DraftLink,
    DraftRouter,
    UnitlessRate,
)

COLLECTIONS = {"zoo": "the Internet Topology Zoo", "sndlib": "SNDlib"}
_FOLDERS = {"zoo": "topozoo", "sndlib": "sndlib"}


def is_named(location: str) -> bool:
    """Whether the location names a network of a collection, as `zoo:Abilene` does."""
    collection, colon, _ = location.partition(":")
    return bool(colon) and collection.lower() in COLLECTIONS


def names(collection: str) -> list[str]:
    files = (resources.files(topohub) / "data" / _FOLDERS[collection]).iterdir()
    stems = [file.name.removesuffix(".json") for file in files if file.name.endswith(".json")]
    return sorted(stems, key=str.casefold)


def find(location: str) -> tuple[str, str]:
    """The collection, and the network's name as the collection spells it."""
    collection, _, wanted = location.partition(":")
    collection = collection.lower()
    known = {name.casefold(): name for name in names(collection)}
    if not (name := known.get(wanted.strip().casefold())):
        message = unknown("network", wanted, known.values())
        raise InputError(f"{message} (`topo list {collection}` has them all)")
    return collection, name


def read(location: str) -> Draft:
    collection, name = find(location)
    data = topohub.get(f"{_FOLDERS[collection]}/{name}")
    draft = Draft(Path(f"{collection}:{name}"), name, f"From {COLLECTIONS[collection]}.")
    for node in data["nodes"]:
        draft.routers.append(DraftRouter(str(node["id"]), node["name"], tuple(node["pos"])))
    # topohub's `dist` is not used, because it treats the pixels of a drawing as degrees.
    draft.links = [DraftLink(str(edge["source"]), str(edge["target"])) for edge in data["edges"]]
    draft.demands = [
        DraftDemand(str(source), str(target), UnitlessRate(value))
        for source, row in data["graph"]["demands"].items()
        for target, value in row.items()
    ]
    if collection == "zoo":
        draft.geographic = True
        draft.notes.append(
            "topohub's copy has no link speeds and leaves out routers without coordinates; "
            "the Zoo's own GraphML or GML file has all that is known."
        )
    return draft
