"""The schemas of our files, made from the sections that read those files.

This module adds what the sections' types do not say: the options of each built-in policy, and the
keys that may be written in several shapes.
"""

import inspect
import json
import typing
from collections.abc import Sequence
from functools import partial

from controllers.loading.spec import BUILT_IN, PolicySpec, policy_class
from controllers.lsp import LOWEST_PRIORITY, Protection, TrafficClass
from controllers.signalling.base import SIGNALLINGS
from experiments.scenario import policies
from experiments.scenario.demands import DemandsSection
from experiments.scenario.events import EventSection, GroupsSection
from experiments.scenario.flows import WORDS, FlowSection, PatternSection
from experiments.scenario.lsp_options import AutoBandwidthSection, MatchSection
from experiments.scenario.lsps import LspFileSection, LspSection
from experiments.scenario.reading.fields import Section
from experiments.scenario.reading.files import built_in
from experiments.scenario.requests import HoldingSection, PairSection, StreamSection
from experiments.scenario.scenario_file import ScenarioSection
from experiments.scenario.schemas.builder import (
    PERCENTAGE,
    Schema,
    SchemaBuilder,
    Shapes,
    either,
    list_of,
    mapping_or,
    one_or_more,
    spelled,
    words,
)
from experiments.scenario.topology_file import LinkSection, Metric, RouterSection, TopologySection
from experiments.scenario.written_series import SeriesSection

_COMMON_OPTIONS: dict[str, tuple[type[Section], str | None]] = {
    "lsp_setup": (policies.SetupSection, "rule"),
    "costs": (policies.CostsSection, None),
    "preemption": (policies.PreemptionSection, "preset"),
    "classes": (policies.ClassesSection, None),
    "measurement": (policies.MeasurementSection, "estimate"),
    "what_if": (policies.WhatIfSection, None),
}
"""Each option's section, and the key of that section that a single word sets."""

_FILE = {"type": "string"}
_LINE = ["string", "number", "array"]
_TWO = {"minItems": 2, "maxItems": 2}
_PRIORITY = {"type": "integer", "minimum": 0, "maximum": LOWEST_PRIORITY}

KINDS: dict[str, type[Section]] = {
    "topology": TopologySection,
    "scenario": ScenarioSection,
    "lsps": LspFileSection,
}


def policy(builder: SchemaBuilder) -> Schema:
    return builder.named("policy", lambda: _policy(builder))


def _policy(builder: SchemaBuilder) -> Schema:
    name = builder.named("policy_name", _policy_name)
    forms = {"name": name, "label": builder.scalar("name")}
    forms |= {key: _common_option(builder, key) for key in policies.READERS}
    common = {key: builder.described(form, key, "policy") for key, form in forms.items()}
    cases = [
        {
            # An editor takes a `const` for a prefix, and would offer ars-loop's options for ars.
            "if": {"properties": {"name": spelled([each])}, "required": ["name"]},
            "then": _own_options(builder, each, list(common)),
        }
        for each in BUILT_IN
    ]
    mapping = {"type": "object", "properties": common, "required": ["name"], "allOf": cases}
    return either(name, mapping)


def _policy_name() -> Schema:
    modules = {name: inspect.getmodule(policy_class(name)) for name in BUILT_IN}
    own = [
        {"const": name, "description": (module.__doc__ or "").partition("\n")[0]}
        for name, module in modules.items()
    ]
    return either(*own, spelled(BUILT_IN), {"type": "string", "pattern": r"\.py$"})


def _common_option(builder: SchemaBuilder, key: str) -> Schema:
    if key == "signalling":
        return words(SIGNALLINGS)
    if key == "rsvp":
        return builder.section(policies.RsvpSection)
    forms = [builder.scalar("switch"), {"const": "none"}]
    if key == "protect":
        forms.insert(0, words(typing.get_args(Protection)))
    if key not in _COMMON_OPTIONS:
        return either(*forms)
    kind, word = _COMMON_OPTIONS[key]
    if word:
        forms.insert(0, builder.form(str, kind.model_fields[word].metadata))
    return mapping_or(builder.section(kind), *forms)


def _own_options(builder: SchemaBuilder, name: str, common: list[str]) -> Schema:
    kind = policy_class(name)
    hints = typing.get_type_hints(kind) | typing.get_type_hints(kind.__init__)
    own = {}
    for key in inspect.signature(kind).parameters:
        schemes = hints[key] == Sequence[PolicySpec]
        form = one_or_more(policy(builder)) if schemes else builder.form(hints[key])
        own[key] = builder.described(form, key, name.replace("-", "_"), "option")
    return {"properties": own, "propertyNames": {"enum": [*common, *own]}}


def _weighted_choice(one: Schema, key: Schema | None = None) -> Schema:
    weight = either({"type": "number", "minimum": 0}, PERCENTAGE)
    weighted = {"type": "object", "propertyNames": key or one, "additionalProperties": weight}
    return either(one_or_more(one), weighted)


def _rate_or_percentage(builder: SchemaBuilder) -> Schema:
    return either(PERCENTAGE, builder.scalar("rate"))


def _routers(builder: SchemaBuilder) -> Schema:
    return either(list_of(builder.scalar("name")), builder.form(dict[str, RouterSection | None]))


def _topology(builder: SchemaBuilder) -> Schema:
    return mapping_or(
        builder.section(TopologySection), _FILE | {"examples": list(built_in("topology"))}
    )


def _switch_or(kind: type[Section], builder: SchemaBuilder) -> Schema:
    return mapping_or(builder.section(kind), {"type": ["boolean", "string", "null"]})


def _failure(builder: SchemaBuilder) -> Schema:
    return mapping_or(builder.section(GroupsSection), builder.scalar("names"))


SHAPES: Shapes = {
    (EventSection, "fail"): _failure,
    (EventSection, "restore"): _failure,
    (EventSection, "te_metric"): lambda builder: either(
        builder.form(Metric | None), words(["none"])
    ),
    (TopologySection, "routers"): _routers,
    (LinkSection, "between"): lambda builder: list_of(builder.scalar("name")) | _TWO,
    (ScenarioSection, "topology"): _topology,
    (ScenarioSection, "policies"): lambda builder: list_of(policy(builder)) | {"minItems": 1},
    (ScenarioSection, "requests"): lambda builder: one_or_more(builder.section(StreamSection)),
    (ScenarioSection, "split"): _rate_or_percentage,
    (ScenarioSection, "commands"): lambda _: one_or_more(_FILE),
    (ScenarioSection, "demands"): lambda builder: mapping_or(
        builder.section(DemandsSection), {"type": ["boolean", "string"]}
    ),
    (DemandsSection, "series"): lambda builder: mapping_or(
        builder.section(SeriesSection), _FILE, list_of({"type": "array"})
    ),
    (LspSection, "match"): partial(_switch_or, MatchSection),
    (LspSection, "auto_bandwidth"): partial(_switch_or, AutoBandwidthSection),
    (FlowSection, "auto_bandwidth"): partial(_switch_or, AutoBandwidthSection),
    (MatchSection, "dscp"): lambda _: {
        "type": ["integer", "string", "null"],
        "minimum": 0,
        "maximum": 63,
    },
    (FlowSection, "pattern"): lambda builder: mapping_or(
        builder.section(PatternSection), words(WORDS), {"type": "null"}
    ),
    (PatternSection, "trace"): lambda _: either(_FILE, list_of({"type": _LINE})),
    (StreamSection, "arrivals"): partial(SchemaBuilder.scalar, name="frequency"),
    (StreamSection, "load"): _rate_or_percentage,
    (StreamSection, "holding"): lambda builder: mapping_or(
        builder.section(HoldingSection), builder.scalar("time")
    ),
    (StreamSection, "size"): lambda builder: one_or_more(builder.scalar("rate")),
    (StreamSection, "pairs"): lambda builder: either(
        words(["demands"]), builder.form(list[PairSection])
    ),
    (StreamSection, "max_delay"): lambda builder: _weighted_choice(
        either(builder.scalar("time"), words(["any"]))
    ),
    (StreamSection, "priority"): lambda _: _weighted_choice(
        _PRIORITY, {"pattern": f"^[0-{LOWEST_PRIORITY}]$"}
    ),
    (StreamSection, "class"): lambda _: _weighted_choice(
        words(kind.value for kind in TrafficClass)
    ),
}


def schema_text(kind: str) -> str:
    builder = SchemaBuilder(SHAPES)
    root = builder.mapping(KINDS[kind])
    schema = {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": f"mplslab {kind}",
        **root,
        "definitions": dict(sorted(builder.definitions.items())),
    }
    return json.dumps(schema, indent=1) + "\n"
