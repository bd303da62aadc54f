"""The schemas, held against files as an editor's YAML parser reads them."""

import json
import re
from functools import cache
from pathlib import Path

import pytest
from jsonschema import Draft7Validator
from ruamel.yaml import YAML
from typer.testing import CliRunner

from controllers.errors import InputError
from experiments.scenario.schemas.file_schemas import KINDS
from mplslab.cli import app
from mplslab.course.exercise import Exercise
from tests.experiments.files.test_any_input import SCENARIO, SECTIONS
from tests.experiments.test_files import GOOD
from tests.support import scenario

ROOT = Path(__file__).parents[3]


@cache
def schema(kind):
    return json.loads((ROOT / f"schemas/{kind}.schema.json").read_text())


def as_an_editor_reads(text):
    return json.loads(json.dumps(YAML(typ="safe", pure=True).load(text)))


def faults(data, kind="scenario"):
    return [error.message for error in Draft7Validator(schema(kind)).iter_errors(data)]


@pytest.mark.parametrize("kind", KINDS)
def test_the_committed_schema_is_current(kind):
    printed = CliRunner().invoke(app, ["schema", kind], catch_exceptions=False).stdout
    assert json.loads(printed) == schema(kind), "run ./lab schema --out schemas"
    Draft7Validator.check_schema(schema(kind))


def test_the_command_writes_them_all(tmp_path):
    CliRunner().invoke(app, ["schema", "--out", str(tmp_path / "new")], catch_exceptions=False)
    assert {path.name for path in tmp_path.glob("new/*")} == {f"{k}.schema.json" for k in KINDS}


def test_every_key_has_a_description():
    def undescribed(part):
        if isinstance(part, dict) and "properties" in part:
            yield from (
                key for key, form in part["properties"].items() if "description" not in form
            )
        if isinstance(part, dict):
            part = [each for key, each in part.items() if key != "if"]
        for each in part if isinstance(part, list) else ():
            yield from undescribed(each)

    assert not set(undescribed([schema(kind) for kind in KINDS])), "add to descriptions.yaml"


def test_every_built_in_and_documented_file_is_valid():
    patterns = "README.md", "docs/**/*.md", "configs/scenarios/*", "configs/topologies/*"
    files = {path: path.read_text("utf-8") for each in patterns for path in ROOT.glob(each)}
    for manifest in ROOT.glob("configs/**/manifest.yaml"):
        exercise = Exercise(manifest.parent)
        files |= {manifest.parent / name: exercise.text(name) for name in exercise.files}
    texts = [(path, text) for path, text in files.items() if path.suffix == ".yaml"]
    for path, text in files.items():
        texts += [(path, each) for each in re.findall(r"(?s)```yaml\n(.*?)```", text)]
    checked = set()
    for path, text in texts:
        keys = set(re.findall(r"(?m)^(\w+):", text))
        kind = (
            "topology"
            if "routers" in keys
            else "lsps"
            if keys - {"description"} == {"lsps"}
            else "scenario"
        )
        if kind != "scenario" or keys & {"topology", "policies", "flows", "requests", "events"}:
            part = {"topology": "core10"} if kind == "scenario" else {}  # An example may be a part.
            assert not faults(part | as_an_editor_reads(text), kind), path
            checked.add(kind)
    assert checked == set(KINDS)


def test_every_section_and_odd_names_are_valid():
    for part in SECTIONS.values():
        assert not faults(SCENARIO | part)
    text = GOOD.replace("Paris", "010").replace("Lyon", "null").replace("Nice", "true")
    text = text.replace("class: ef", "protect: yes").replace("[spf,", "[{name: my.py, k: 1},")
    assert not faults(as_an_editor_reads(text))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("duration", "durration"),
        ("10s", "10"),
        ("rate: 1Mbps", "rtae: 1Mbps"),
        ("1Mbps", "1MB/s"),
        ("2Mbps", "2000000"),
        ("queue: 20", "queue: 0"),
        ("class: ef", "class: gold"),
        ("class: ef", "priority: 8"),
        ("to: Nice, ", ""),
        ("[Lyon, Nice], d", "[Lyon], d"),
        ("[spf,", "[spff,"),
        ("max_extra_hops", "max_hops"),
        ("hops: 3", "hops: many"),
        ("hops: 3", "hops: 3, preemption: {preste: PB}"),
        ("events:", "requests: {arrivals: 2, size: 1M, holding: 1s}\nevents:"),
    ],
)
def test_a_slip_is_marked_as_the_lab_would_refuse_it(old, new):
    assert not faults(as_an_editor_reads(GOOD))
    assert faults(as_an_editor_reads(GOOD.replace(old, new, 1)))
    with pytest.raises(InputError):
        scenario(GOOD.replace(old, new, 1))


def parts(part):
    if isinstance(part, dict):
        yield part
        part = list(part.values())
    for each in part if isinstance(part, list) else ():
        yield from parts(each)


@pytest.mark.parametrize("kind", KINDS)
def test_every_key_has_a_form_that_an_editor_completes_with_its_colon(kind):
    known = {"type", "anyOf", "enum", "const"}  # To yaml-language-server.
    for part in parts(schema(kind)):
        assert not [key for key, form in part.get("properties", {}).items() if not known & {*form}]


def test_a_quantity_is_explained_by_examples_that_are_right():
    quantities = [part for part in parts(schema("scenario")) if {"pattern", "examples"} <= {*part}]
    assert quantities
    for part in quantities:
        assert part["examples"][0] in part["errorMessage"]
        assert all(re.search(part["pattern"], each) for each in part["examples"])


@pytest.mark.parametrize(
    "text",
    [
        "topology: {slip: 1}",
        "demands: {slip: 1}",
        "requests: {arrivals: 2/s, size: 1M, holding: {slip: 1s}}",
        "policies: [{name: cspf, preemption: {slip: PB}}]",
        "policies: [{name: ARS, slip: 1}]",
    ],
)
def test_a_wrong_key_is_named_where_a_word_would_do_too(text):
    def causes(errors):
        for error in errors:
            yield from causes(error.context) if error.context else [error.message]

    data = {"topology": "core10"} | as_an_editor_reads(text)
    said = list(causes(Draft7Validator(schema("scenario")).iter_errors(data)))
    assert any(re.match(r"'slip' is not one of|.*'slip' was unexpected", each) for each in said)
    assert not [each for each in said if re.match(r"\{'slip': \S+\} is not of type", each)]
