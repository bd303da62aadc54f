"""JOINED: The schema of a policy: each built-in one with its own options, and those that any takes.

The keys that may be written in several shapes.

JSON Schemas of our files, for editors. They are made from the sections that read the files.
"""

import inspect
import json
import typing
from collections.abc import Sequence
from functools import partial

from controllers.loading.spec import BUILT_IN, PolicySpec, policy_class
from controllers.lsp import LOWEST_PRIORITY, TrafficClass
from experiments.scenario import policies
from experiments.scenario.demands import DemandsSection
from experiments.scenario.flows import WORDS, FlowSection, PatternSection
from experiments.scenario.lsps import LspFileSection
from experiments.scenario.reading.fields import Section
from experiments.scenario.reading.files import built_in
from experiments.scenario.requests import HoldingSection, PairSection, StreamSection
from experiments.scenario.scenario_file import ScenarioSection
from experiments.scenario.schemas.builder import (
    PERCENTAGE,
    Builder,
    Schema,
    Shapes,
    either,
    list_of,
    mapping_or,
    one_or_more,
    spelled,
    words,
)
from experiments.scenario.topology_file import LinkSection, RouterSection, TopologySection

_PARTS: dict[str, tuple[type[Section], str | None]] = {
    "lsp_setup": (policies.SetupSection, "rule"),
    "costs": (policies.CostsSection, None),
    "preemption": (policies.PreemptionSection, "preset"),
    "classes": (policies.ClassesSection, None),
    "measurement": (policies.MeasurementSection, "estimate"),
    "what_if": (policies.WhatIfSection, None),
}
"""Each one's section, and the key that a word alone stands for."""


def policy(make: Builder) -> Schema:
    return make.named("policy", lambda: _policy(make))


def _policy(make: Builder) -> Schema:
    name = make.named("policy_name", _name)
    forms = {"name": name, "label": make.scalar("name")}
    forms |= {key: _part(make, key) for key in policies.READERS}
    common = {key: make.described(form, key, "policy") for key, form in forms.items()}
    cases = [
        {
            # An editor takes a `const` for a prefix, and would offer ars-loop's options for ars.
            "if": {"properties": {"name": spelled([each])}, "required": ["name"]},
            "then": _options(make, each, list(common)),
        }
        for each in BUILT_IN
    ]
    mapping = {"type": "object", "properties": common, "required": ["name"], "allOf": cases}
    return either(name, mapping)


def _name() -> Schema:
    modules = {name: inspect.getmodule(policy_class(name)) for name in BUILT_IN}
    own = [
        {"const": name, "description": (module.__doc__ or "").partition("\n")[0]}
        for name, module in modules.items()
    ]
    return either(*own, spelled(BUILT_IN), {"type": "string", "pattern": r"\.py$"})


def _part(make: Builder, key: str) -> Schema:
    forms = [make.scalar("switch"), {"const": "none"}]
    if key not in _PARTS:
        return either(*forms)
    kind, word = _PARTS[key]
    if word:
        forms.insert(0, make.form(str, kind.model_fields[word].metadata))
    return mapping_or(make.section(kind), *forms)


def _options(make: Builder, name: str, common: list[str]) -> Schema:
    kind = policy_class(name)
    hints = typing.get_type_hints(kind) | typing.get_type_hints(kind.__init__)
    own = {}
    for key in inspect.signature(kind).parameters:
        schemes = hints[key] == Sequence[PolicySpec]
        form = one_or_more(policy(make)) if schemes else make.form(hints[key])
        own[key] = make.described(form, key, name.replace("-", "_"), "option")
    return {"properties": own, "propertyNames": {"enum": [*common, *own]}}


_FILE = {"type": "string"}
_LINE = ["string", "number", "array"]
_TWO = {"minItems": 2, "maxItems": 2}
_PRIORITY = {"type": "integer", "minimum": 0, "maximum": LOWEST_PRIORITY}


def _mix(one: Schema, key: Schema | None = None) -> Schema:
    weight = either({"type": "number", "minimum": 0}, PERCENTAGE)
    weighted = {"type": "object", "propertyNames": key or one, "additionalProperties": weight}
    return either(one_or_more(one), weighted)


def _rate_or_percentage(make: Builder) -> Schema:
    return either(PERCENTAGE, make.scalar("rate"))


def _routers(make: Builder) -> Schema:
    return either(list_of(make.scalar("name")), make.form(dict[str, RouterSection | None]))


def _topology(make: Builder) -> Schema:
    return mapping_or(
        make.section(TopologySection), _FILE | {"examples": list(built_in("topology"))}
    )


SHAPES: Shapes = {
    (TopologySection, "routers"): _routers,
    (LinkSection, "between"): lambda make: list_of(make.scalar("name")) | _TWO,
    (ScenarioSection, "topology"): _topology,
    (ScenarioSection, "policies"): lambda make: list_of(policy(make)) | {"minItems": 1},
    (ScenarioSection, "requests"): lambda make: one_or_more(make.section(StreamSection)),
    (ScenarioSection, "split"): _rate_or_percentage,
    (ScenarioSection, "commands"): lambda _: one_or_more(_FILE),
    (ScenarioSection, "demands"): lambda make: mapping_or(
        make.section(DemandsSection), {"type": ["boolean", "string"]}
    ),
    (FlowSection, "pattern"): lambda make: mapping_or(
        make.section(PatternSection), words(WORDS), {"type": "null"}
    ),
    (PatternSection, "trace"): lambda _: either(_FILE, list_of({"type": _LINE})),
    (StreamSection, "arrivals"): partial(Builder.scalar, name="frequency"),
    (StreamSection, "load"): _rate_or_percentage,
    (StreamSection, "holding"): lambda make: mapping_or(
        make.section(HoldingSection), make.scalar("time")
    ),
    (StreamSection, "size"): lambda make: one_or_more(make.scalar("rate")),
    (StreamSection, "pairs"): lambda make: either(words(["demands"]), make.form(list[PairSection])),
    (StreamSection, "max_delay"): lambda make: _mix(either(make.scalar("time"), words(["any"]))),
    (StreamSection, "priority"): lambda _: _mix(_PRIORITY, {"pattern": f"^[0-{LOWEST_PRIORITY}]$"}),
    (StreamSection, "class"): lambda _: _mix(words(kind.value for kind in TrafficClass)),
}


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
