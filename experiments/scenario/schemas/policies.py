"""The schema of a policy: each built-in one with its own options, and those that any takes."""

import inspect
import typing
from collections.abc import Sequence

from controllers.loading.spec import BUILT_IN, PolicySpec, policy_class
from experiments.scenario import controls
from experiments.scenario.reading.fields import Section
from experiments.scenario.schemas.builder import Builder
from experiments.scenario.schemas.scalars import Schema, either, mapping_or, one_or_more, spelled

_PARTS: dict[str, tuple[type[Section], str | None]] = {
    "lsp_setup": (controls.SetupSection, "rule"),
    "costs": (controls.CostsSection, None),
    "preemption": (controls.PreemptionSection, "preset"),
    "classes": (controls.ClassesSection, None),
    "measurement": (controls.MeasurementSection, "estimate"),
    "what_if": (controls.WhatIfSection, None),
}
"""Each one's section, and the key that a word alone stands for."""


def policy(make: Builder) -> Schema:
    return make.named("policy", lambda: _policy(make))


def _policy(make: Builder) -> Schema:
    name = make.named("policy_name", _name)
    forms = {"name": name, "label": make.scalar("name")}
    forms |= {key: _part(make, key) for key in controls.READERS}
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
