"""JSON Schemas of our files, for editors. They are made from the sections that read the files."""

import json

from experiments.scenario.lsps import LspFileSection
from experiments.scenario.reading.fields import Section
from experiments.scenario.scenario_file import ScenarioSection
from experiments.scenario.schemas.builder import Builder
from experiments.scenario.schemas.shapes import SHAPES
from experiments.scenario.topology_file import TopologySection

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
