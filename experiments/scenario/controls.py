"""The options that any policy takes: they switch on parts of the engine around it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field

from controllers.bandwidth_constraints import ClassLimits
from controllers.controls import (
    PRESETS,
    Controls,
    Costs,
    Measurement,
    Preemption,
    Safeguard,
    SetupRule,
)
from controllers.errors import unknown
from controllers.policies.team import Team
from controllers.policy import Policy, Watcher
from controllers.signalling.agents.policy import Distributed
from controllers.te.dimensioning import Threshold
from experiments.scenario.reading.fields import (
    FieldError,
    Rate,
    Section,
    Share,
    Time,
    one_of,
    validated,
)

S = TypeVar("S", bound=Section)

_Weight = Annotated[float, Field(ge=0, le=1e12)]
_Period = Annotated[Time, Field(gt=0)]
_WEIGHTS = {"alpha", "beta", "gamma", "theta"}
_ON, _OFF = ("true", "on", "yes"), ("false", "off", "no", "none")
_RULES = {
    "threshold": {"horizon", "filter"},
    "optimal": {"bandwidth", "gap", "holding"},
    "per_request": set(),
    "never": set(),
}


class PreemptionSection(Section):
    preset: Annotated[Preemption, one_of("preset", PRESETS)] = PRESETS["PB"]
    alpha: _Weight = 0
    beta: _Weight = 0
    gamma: _Weight = 0
    theta: _Weight = 0
    adaptive: bool = True
    eager: bool = False


class SetupSection(Section):
    rule: Annotated[str, one_of("rule", {name: name for name in _RULES})] = "threshold"
    horizon: _Period = Threshold.horizon_s
    filter: Time = Threshold.filter_s
    bandwidth: Annotated[Rate, Field(gt=0)] | None = None
    gap: _Period | None = None
    holding: _Period | None = None


class CostsSection(Section):
    bandwidth: _Weight = Costs.bandwidth
    ip: _Weight = Costs.ip
    mpls: _Weight = Costs.mpls
    signalling: _Weight = Costs.signalling
    notification: _Weight = Costs.notification


class ClassesSection(Section):
    model: Annotated[Literal["mam", "rdm"], one_of("model", {"mam": "mam", "rdm": "rdm"})] = "mam"
    ef: Share | None = Field(None, alias="EF")
    af: Share | None = Field(None, alias="AF")
    be: Share | None = Field(None, alias="BE")


class MeasurementSection(Section):
    interval: Annotated[Time, Field(ge=0.25, le=3600)] = Measurement.interval_s
    estimate: Annotated[
        Literal["peak", "effective"], one_of("estimate", {"peak": "peak", "effective": "effective"})
    ] = "peak"


class WhatIfSection(Section):
    max_dropped: Annotated[int, Field(ge=0)] = Safeguard.max_dropped
    max_cascade: Annotated[int, Field(ge=0)] = Safeguard.max_cascade


def _switch(value: object) -> bool | None:
    word = value.casefold() if isinstance(value, str) else None
    return True if word in _ON else False if word in _OFF else None


def _section(kind: type[S], value: object, word: str | None = None) -> S | None:
    """A part is off, on with its defaults, a mapping, or a word that stands for one of its keys."""
    if (on := _switch(value)) is not None:
        return kind() if on else None
    if isinstance(value, str) and word:
        value = {word: value}
    if not isinstance(value, dict):
        raise FieldError("it must be true, false or a mapping, as in {key: value}")
    return validated(kind, value)


def _preemption(value: object) -> Preemption | None:
    if (section := _section(PreemptionSection, value, "preset")) is None:
        return None
    chosen = section.preset
    if _WEIGHTS & section.model_fields_set:
        if "preset" in section.model_fields_set:
            raise FieldError("give a preset or weights, not both", "preset")
        chosen = Preemption(section.alpha, section.beta, section.gamma, section.theta)
    return replace(chosen, adaptive=section.adaptive, eager=section.eager)


def _lsp_setup(value: object) -> SetupRule | None:
    section = _section(SetupSection, value, "rule") or validated(SetupSection, {"rule": "never"})
    for key in section.model_fields_set - {"rule"} - _RULES[section.rule]:
        raise FieldError(f"the rule {section.rule} has no `{key}`", key)
    if section.rule == "threshold":
        return Threshold(section.horizon, section.filter)
    if section.rule != "optimal":
        return SetupRule() if section.rule == "never" else None
    if not (section.bandwidth and section.gap and section.holding):
        raise FieldError("the optimal rule needs the requests' `bandwidth`, `gap` and `holding`")
    from controllers.te.dimensioning import OptimalRule  # NumPy is slow to import.

    return OptimalRule(section.bandwidth, section.gap, section.holding)


def _costs(value: object) -> Costs:
    return Costs(**dict(_section(CostsSection, value) or CostsSection()))


def _classes(value: object) -> ClassLimits:
    if _switch(value):
        return Team.default_controls.classes
    if (section := _section(ClassesSection, value)) is None:
        return ClassLimits()
    dolls = section.model == "rdm"  # A doll without a limit is as large as the one around it.
    be = 1.0 if section.be is None else section.be
    af = (be if dolls else 1.0) if section.af is None else section.af
    ef = (af if dolls else 1.0) if section.ef is None else section.ef
    return ClassLimits(section.model, ef, af, be)


def _police(value: object) -> bool:
    if (on := _switch(value)) is None:
        raise FieldError("it must be true or false")
    return on


def _measurement(value: object) -> Measurement | None:
    section = _section(MeasurementSection, value, "estimate")
    return Measurement(section.interval, section.estimate) if section else None


def _what_if(value: object) -> Safeguard | None:
    section = _section(WhatIfSection, value)
    return Safeguard(section.max_dropped, section.max_cascade) if section else None


READERS: dict[str, Callable[[object], Any]] = {
    "lsp_setup": _lsp_setup,
    "costs": _costs,
    "preemption": _preemption,
    "classes": _classes,
    "police": _police,
    "measurement": _measurement,
    "what_if": _what_if,
}


def read_controls(policy: Policy, options: Mapping[str, object]) -> Controls:
    """The policy's defaults, changed by the options. Raises `FieldError`."""
    controls = policy.default_controls
    for key, value in options.items():
        if key not in READERS:
            raise FieldError(unknown("option", key, READERS), key)
        try:
            controls = replace(controls, **{key: READERS[key](value)})
        except ValueError as error:
            place = error.place if isinstance(error, FieldError) else ()
            raise FieldError(f"`{key}`: {error}", key, *place) from None
    for key in ("lsp_setup", "police"):
        if getattr(controls, key) and not policy.labelled:
            raise FieldError(f"`{key}` needs LSPs, and IP forwarding has none", key)
    for key in ("lsp_setup", "preemption", "what_if"):
        if getattr(controls, key) and isinstance(policy, Distributed):
            raise FieldError(f"`{key}` needs one engine that decides, and here agents do", key)
    if isinstance(policy, Watcher) and not controls.measurement:
        raise FieldError("it acts on measured loads, so `measurement` cannot be off", "measurement")
    if controls.preemption and policy.overbook:
        raise FieldError(
            "`preemption` needs a policy that keeps within the links, and this one overbooks",
            "preemption",
        )
    return controls
