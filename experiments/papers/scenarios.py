"""The built-in scenarios, which each reproduction varies to make its experiments."""

from dataclasses import replace
from typing import Any

from experiments.scenario.model import Scenario
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.files import built_in
from experiments.scenario.scenario_file import parse_scenario


def written(name: str) -> Any:
    """The content of its file."""
    return read_document(built_in("scenario")[name]).data


def varied(name: str, **changes: object) -> Scenario:
    """With these keys in place of its file's own."""
    document = read_document(built_in("scenario")[name])
    return parse_scenario(replace(document, data=document.data | changes))
