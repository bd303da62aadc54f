"""The `policies` of a scenario or of the command line, with their options checked.

A policy has options of its own, which are the parameters of its class. Every policy also takes the
options in `READERS`, which switch on parts of the engine, such as preemption.
"""

import contextlib
import inspect
import json
import os
import typing
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

from pydantic import Field, PydanticUserError, TypeAdapter, ValidationError

from controllers.bandwidth_constraints import ClassLimits
from controllers.controls import (
    PRESETS,
    Controls,
    Costs,
    Measurement,
    Preemption,
    RsvpTimers,
    Safeguard,
    SetupRule,
)
from controllers.errors import InputError, unknown
from controllers.frr import FrrPolicy
from controllers.loading import spec as loading
from controllers.loading.objects import PolicyObject
from controllers.loading.spec import PolicySpec
from controllers.lsp import Protection
from controllers.policies.team import Team
from controllers.policy import Policy, Watcher
from controllers.signalling.base import SIGNALLINGS, signalling_class
from controllers.signalling.frr import frr_config
from controllers.te.dimensioning import OptimalRule, Threshold
from experiments.scenario.reading.document import fold_key, parse_document
from experiments.scenario.reading.fields import (
    FieldError,
    OneOf,
    Rate,
    Section,
    Share,
    Time,
    Weight,
    checked_name,
    errors_under,
    explain,
    one_of,
    validated,
)
from experiments.scenario.reading.limits import MAX_POLICIES, too_many
from experiments.scenario.reading.names import file_name

_ROUTING_POLICIES = ("specra", "team")

S = TypeVar("S", bound=Section)

_Period = Annotated[Time, Field(gt=0)]
_WEIGHTS = {"alpha", "beta", "gamma", "theta"}
_ON, _OFF = ("true", "on", "yes"), ("false", "off", "no", "none")
_RULES = {
    "threshold": {"horizon", "filter", "chains", "estimate", "guarantee"},
    "optimal": {"bandwidth", "gap", "holding"},
    "per_request": set(),
    "never": set(),
}


@dataclass(frozen=True)
class PolicyChoice:
    """A policy as it was written. `source` is a built-in name, an absolute path or an object."""

    label: str
    source: str
    options: dict[str, Any]

    def written(self) -> dict[str, Any]:
        written = {"name": self.source, "label": self.label, **self.options}
        attributes = self._attributes()
        return written if attributes is None else written | {"attributes": attributes}

    def _attributes(self) -> dict[str, str] | None:
        """The attributes of a policy object that a script made. None for any other policy."""
        return self.source.attributes if isinstance(self.source, PolicyObject) else None

    def load(self) -> PolicySpec:
        """Check the policy and its options. Raises `FieldError`."""
        try:
            if loading.is_file(self.source) and not os.path.isfile(self.source):  # noqa: PTH113
                raise InputError(f"cannot read the policy file {self.source}: no such file")
            kind = loading.policy_class(self.source)
            is_instance = self._attributes() is not None
            parameters = [] if is_instance else list(inspect.signature(kind).parameters)
            options = _folded(self.options, [*READERS, *parameters])
            common = {k: v for k, v in options.items() if k in READERS and k not in parameters}
            own = {key: value for key, value in options.items() if key not in common}
            if is_instance and own:
                key = next(iter(own))
                why = f"an instance takes no option `{key}`; give its class in its place"
                raise FieldError(f"policy {self.label}: {why}", key)
            typed = _typed(kind, self.label, own)
            if isinstance(self.source, PolicyObject) and typed:
                spec = PolicySpec(self.label, self.source.with_options(kind, typed), own)
            else:
                spec = PolicySpec(self.label, self.source, typed)
            policy = spec.create()
        except InputError as error:
            raise FieldError(str(error)) from None
        with errors_under(subject=f"policy {self.label}"):
            return replace(spec, controls=_controls(policy, common))


def read_choice(entry: object, folder: Path) -> PolicyChoice:
    """Raises `FieldError`. A policy file's path is relative to `folder`."""
    options = _folded(entry, ("name", "label")) if isinstance(entry, dict) else {"name": entry}
    name, label = options.pop("name", None), options.pop("label", None)
    if not isinstance(name, str) or not isinstance(label, str | None):
        raise FieldError("a policy is a name, a .py file, or {name: ars, max_extra_hops: 2}")
    label = label and checked_name(label)
    if isinstance(name, PolicyObject):
        if options.get("attributes", ()) == name.attributes:  # From `written`.
            del options["attributes"]
        return PolicyChoice(label or checked_name(name.label), name, options)
    if not loading.is_file(name) and name.strip().casefold() in loading.BUILT_IN:
        name = name.strip().casefold()
        options = _folded(options, map(fold_key, options))
    if name in _ROUTING_POLICIES and "routing" in options:
        schemes = options["routing"]
        listed = schemes if isinstance(schemes, list) else [schemes]
        options["routing"] = [
            c.written() for c in distinct([read_choice(s, folder) for s in listed])
        ]
    if loading.is_file(name):
        return PolicyChoice(
            label or file_name(Path(name)), str((folder / name).absolute()), options
        )
    return PolicyChoice(label or name, name, options)


def _folded(options: dict[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """Respell the `known` keys. An exact match wins, as a policy may have both `k` and `K`."""
    known = list(known)
    spellings = {fold_key(key): key for key in known} | {key: key for key in known}
    folded = {}
    for key, value in options.items():
        if (ours := spellings.get(key) or spellings.get(fold_key(key), key)) in folded:
            raise FieldError(f"`{ours}` is given twice, in different spellings", key)
        folded[ours] = value
    return folded


def requested_choice(name: object, listed: Sequence[PolicyChoice]) -> PolicyChoice:
    """What `--policy NAME` means. A listed policy, or a copy of its file, keeps its options.

    `name` may also be a mapping, as in a scenario, or a script's object.
    """
    if not isinstance(name, str) or isinstance(name, PolicyObject):
        return read_choice(name, Path())
    if name.lstrip().startswith("{"):
        return read_choice(parse_document(name, Path("--policy")).data, Path())
    fresh = read_choice(name, Path())
    for choice in listed:
        if name == choice.label:
            return choice
    for choice in listed:
        if Path(choice.source).name == Path(fresh.source).name:
            return replace(fresh, options=choice.options)
    return fresh


def distinct(choices: Sequence[PolicyChoice]) -> list[PolicyChoice]:
    """Number the labels of policies that differ only in their options: `ars`, `ars-2`."""
    chosen: dict[str, PolicyChoice] = {}
    if len(choices) > MAX_POLICIES:
        raise FieldError(too_many("policies", MAX_POLICIES))
    for index, choice in enumerate(choices):
        if choice in choices[:index]:
            raise FieldError(f"the policy {choice.label!r} is repeated", index)
        label, count = choice.label, 1
        while label in chosen:
            count += 1
            label = f"{choice.label}-{count}"
        chosen[label] = replace(choice, label=label)
    return list(chosen.values())


def _typed(kind: type[Policy], name: str, options: dict[str, Any]) -> dict[str, object]:
    """The options, converted to the types that the policy's class declares."""
    parameters = inspect.signature(kind).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    hints: dict[str, Any] = {}
    for annotated in (kind, kind.__init__):
        with contextlib.suppress(NameError, TypeError):
            hints |= typing.get_type_hints(annotated)
    typed: dict[str, object] = {}
    for key, value in options.items():
        if key not in parameters and not takes_any:
            known = [*parameters, *READERS]
            raise FieldError(f"policy {name}: {unknown('option', key, known)}", key)
        hint = hints.get(key, Any)
        if hint == Sequence[PolicySpec]:
            entries = value if isinstance(value, list) else [value]
            typed[key] = tuple(_scheme(name, entry) for entry in entries)
            continue
        if typing.get_origin(hint) is Literal and value not in (words := typing.get_args(hint)):
            value = next((w for w in words if str(w).casefold() == str(value).casefold()), value)
        try:
            typed[key] = (
                _guessed(value) if hint is Any else TypeAdapter(hint).validate_python(value)
            )
        except PydanticUserError:
            raise FieldError(f"policy {name}: a file cannot give a {hints[key]}", key) from None
        except ValidationError as error:
            details = error.errors()[0]
            details["loc"] = (key, *details["loc"])
            raise FieldError(f"policy {name}: {explain(details)[1]}", key) from None
    return typed


def _scheme(owner: str, entry: object) -> PolicySpec:
    choice = read_choice(entry, Path())
    spec = choice.load()
    if signalling_class(spec.controls.signalling).routers_choose_paths:
        raise FieldError(f"{spec.label} is run by agents, and cannot route for {owner}", "routing")
    if frr_config(spec):
        raise FieldError(
            f"{spec.label} is run by FRRouting, and cannot route for {owner}", "routing"
        )
    for key in choice.options.keys() - spec.options.keys():
        raise FieldError(f"`{key}` is an option of {owner} itself, not of its schemes", "routing")
    return spec


def _guessed(value: Any) -> object:
    """The value of an option with no type annotation: numbers, true and false are converted."""
    if isinstance(value, dict):
        return {key: _guessed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_guessed(item) for item in value]
    try:
        return json.loads(value.lower() if value in ("True", "False") else value)
    except (TypeError, ValueError):
        return value


class PreemptionSection(Section):
    preset: Annotated[Preemption, one_of("preset", PRESETS)] = PRESETS["PB"]
    alpha: Weight = 0
    beta: Weight = 0
    gamma: Weight = 0
    theta: Weight = 0
    adaptive: bool = True
    eager: bool = False


class SetupSection(Section):
    rule: Annotated[str, one_of("rule", list(_RULES))] = "threshold"
    horizon: _Period = Threshold.horizon_s
    filter: Time = Threshold.filter_s
    chains: bool | None = None
    estimate: bool | None = None
    guarantee: Annotated[Share, Field(le=1)] = Threshold.guarantee
    bandwidth: Annotated[Rate, Field(gt=0)] | None = None
    gap: _Period | None = None
    holding: _Period | None = None


class CostsSection(Section):
    bandwidth: Weight = Costs.bandwidth
    ip: Weight = Costs.ip
    mpls: Weight = Costs.mpls
    signalling: Weight = Costs.signalling
    notification: Weight = Costs.notification


class ClassesSection(Section):
    model: Annotated[Literal["mam", "rdm"], one_of("model", ("mam", "rdm"))] = "mam"
    ef: Share | None = Field(None, alias="EF")
    af: Share | None = Field(None, alias="AF")
    be: Share | None = Field(None, alias="BE")


class MeasurementSection(Section):
    interval: Annotated[Time, Field(ge=0.25, le=3600)] = Measurement.interval_s
    estimate: Annotated[Literal["peak", "effective"], one_of("estimate", ("peak", "effective"))] = (
        "peak"
    )
    check: bool | None = None


class WhatIfSection(Section):
    max_dropped: Annotated[int, Field(ge=0)] = Safeguard.max_dropped
    max_cascade: Annotated[int, Field(ge=0)] = Safeguard.max_cascade


class RsvpSection(Section):
    refresh: Annotated[Time, Field(ge=0.1, le=3600)] = RsvpTimers.refresh_s


def _switch(value: object) -> bool | None:
    word = value.casefold() if isinstance(value, str) else None
    return True if word in _ON else False if word in _OFF else None


def _section(kind: type[S], value: object, word: str | None = None) -> S | None:
    """An option is off, on with its defaults, a mapping, or a single value for the key `word`."""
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


def _lsp_setup(value: object, usual: Controls) -> SetupRule | None:
    section = _section(SetupSection, value, "rule") or validated(SetupSection, {"rule": "never"})
    for key in section.model_fields_set - {"rule"} - _RULES[section.rule]:
        raise FieldError(f"the rule {section.rule} has no `{key}`", key)
    if section.rule == "threshold":
        own = usual.lsp_setup or SetupRule()
        chains = own.chains if section.chains is None else section.chains
        estimate = own.estimate if section.estimate is None else section.estimate
        if section.guarantee != 1 and not estimate:
            raise FieldError("`guarantee` needs `estimate: true`", "guarantee")
        times = section.horizon, section.filter
        return Threshold(*times, chains=chains, estimate=estimate, guarantee=section.guarantee)
    if section.rule != "optimal":
        return SetupRule() if section.rule == "never" else None
    if not (section.bandwidth and section.gap and section.holding):
        raise FieldError("the optimal rule needs the requests' `bandwidth`, `gap` and `holding`")
    return OptimalRule(section.bandwidth, section.gap, section.holding)


def _costs(value: object) -> Costs:
    return Costs(**dict(_section(CostsSection, value) or CostsSection()))


def _classes(value: object) -> ClassLimits:
    if _switch(value):
        return Team.default_controls.classes
    if (section := _section(ClassesSection, value)) is None:
        return ClassLimits()
    # With Russian dolls, a class that has no limit gets the limit of the class that contains it.
    dolls = section.model == "rdm"
    be = 1.0 if section.be is None else section.be
    af = (be if dolls else 1.0) if section.af is None else section.af
    ef = (af if dolls else 1.0) if section.ef is None else section.ef
    return ClassLimits(section.model, ef, af, be)


def _police(value: object) -> bool:
    if (on := _switch(value)) is None:
        raise FieldError("it must be true or false")
    return on


def _protect(value: object) -> object:
    if (on := _switch(value)) is not None:
        return "link" if on else None
    kinds = typing.get_args(Protection)
    if not isinstance(value, str):
        raise FieldError(f"it must be true, false, or one of {', '.join(kinds)}")
    return OneOf("protection", {kind: kind for kind in kinds})(value)


def _measurement(value: object, usual: Controls) -> Measurement | None:
    if (section := _section(MeasurementSection, value, "estimate")) is None:
        return None
    check = (usual.measurement or Measurement()).check if section.check is None else section.check
    return Measurement(section.interval, section.estimate, check)


def _what_if(value: object) -> Safeguard | None:
    section = _section(WhatIfSection, value)
    return Safeguard(section.max_dropped, section.max_cascade) if section else None


def _signalling(value: object) -> object:
    if not isinstance(value, str):
        raise FieldError(f"it must be a name: {', '.join(SIGNALLINGS)}")
    return OneOf("signalling", {name: name for name in SIGNALLINGS})(value)


def _rsvp(value: object) -> RsvpTimers:
    if not isinstance(value, dict):
        raise FieldError("it must be a mapping, as in {refresh: 30s}. `signalling` turns it on")
    return RsvpTimers(validated(RsvpSection, value).refresh)


READERS: dict[str, Callable[..., Any]] = {
    "lsp_setup": _lsp_setup,
    "costs": _costs,
    "preemption": _preemption,
    "classes": _classes,
    "police": _police,
    "protect": _protect,
    "measurement": _measurement,
    "what_if": _what_if,
    "signalling": _signalling,
    "rsvp": _rsvp,
}
_INHERITING = ("lsp_setup", "measurement")
"""Their readers also get the policy's defaults, for the switches that a mapping leaves out."""


def _controls(policy: Policy, options: Mapping[str, object]) -> Controls:
    """The policy's defaults, changed by the options. Raises `FieldError`."""
    controls = policy.default_controls
    for key, value in options.items():
        try:
            usual = [policy.default_controls] * (key in _INHERITING)
            controls = replace(controls, **{key: READERS[key](value, *usual)})
        except ValueError as error:
            place = error.place if isinstance(error, FieldError) else ()
            raise FieldError(f"`{key}`: {error}", key, *place) from None
    for key in ("lsp_setup", "police", "protect"):
        if getattr(controls, key) and not policy.labelled:
            raise FieldError(f"`{key}` needs LSPs, and IP forwarding has none", key)
    _check_signalling(policy, controls)
    if "rsvp" in options and controls.signalling != "rsvp":
        raise FieldError(
            "`rsvp` sets the timers of RSVP-TE, so it needs `signalling: rsvp`", "rsvp"
        )
    if isinstance(policy, Watcher) and not controls.measurement:
        raise FieldError("it acts on measured loads, so `measurement` cannot be off", "measurement")
    rule, usual_rule = controls.lsp_setup, policy.default_controls.lsp_setup or SetupRule()
    asked = rule and (rule.guarantee != 1 or rule.estimate > usual_rule.estimate)
    if asked and not controls.measurement:
        raise FieldError("`lsp_setup`: an estimate of traffic needs `measurement`", "lsp_setup")
    if controls.preemption and policy.overbook:
        raise FieldError(
            "`preemption` needs a policy that keeps within the links, and this one overbooks",
            "preemption",
        )
    return controls


def _check_signalling(policy: Policy, controls: Controls) -> None:
    """Raise `FieldError` unless the signalling suits the policy and its other options."""
    name, usual = controls.signalling, policy.default_controls.signalling
    try:
        chosen, default = signalling_class(name), signalling_class(usual)
    except InputError as error:
        raise FieldError(str(error)) from None
    if isinstance(policy, FrrPolicy) and name != "frr":
        raise FieldError("its routers run FRRouting, so `signalling` must be frr", "signalling")
    if name == "frr" and not isinstance(policy, FrrPolicy):
        why = "FRRouting chooses its own routes, so `signalling: frr` is for ospf and ldp alone"
        raise FieldError(why, "signalling")
    if chosen is not default and default.routers_choose_paths:
        why = f"its routers choose the paths, so `signalling` must be {usual}"
        raise FieldError(why, "signalling")
    if chosen is not default and chosen.routers_choose_paths:
        why = f"under `signalling: {name}` the routers choose the paths, and not this policy"
        raise FieldError(why, "signalling")
    if chosen is not default and not policy.labelled:
        why = f"`signalling: {name}` needs LSPs, and IP forwarding has none"
        raise FieldError(why, "signalling")
    for key in ("lsp_setup", "preemption", "what_if"):
        if getattr(controls, key) and chosen.routers_choose_paths:
            raise FieldError(f"`{key}` needs one engine that decides, and here agents do", key)
    if controls.protect and chosen.routers_choose_paths:
        raise FieldError(f"`protect` needs backups, and {name} signalling sets up none", "protect")
    if controls.what_if and not chosen.allows_what_if:
        why = f"`what_if` needs the whole state in one place, and {name} keeps some in the routers"
        raise FieldError(why, "what_if")
