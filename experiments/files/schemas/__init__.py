"""JSON Schemas of our files, for editors. They are made from the sections that read the files."""

import json

from experiments.files.fields import Section
from experiments.files.lsps import LspFileSection
from experiments.files.scenario_file import ScenarioSection
from experiments.files.schemas.builder import Builder
from experiments.files.schemas.shapes import SHAPES
from experiments.files.topology_file import TopologySection

KINDS: dict[str, type[Section]] = {
    "topology": TopologySection,
    "scenario": ScenarioSection,
    "lsps": LspFileSection,
}


def schema_text(kind: str) -> str:
    builder = Builder(SHAPES)
    root = builder.mapping(KINDS[kind])
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"mplslab {kind}",
        **root,
        "definitions": dict(sorted(builder.definitions.items())),
    }
    return json.dumps(schema, indent=1) + "\n"
