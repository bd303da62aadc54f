"""A policy as a scenario or the command line names it, with its options checked."""

import contextlib
import inspect
import json
import os
import typing
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from controllers.errors import InputError, unknown
from controllers.loading import spec as loading
from controllers.loading.objects import PolicyObject
from controllers.loading.spec import PolicySpec
from controllers.policy import Policy
from controllers.signalling.agents.policy import Distributed
from experiments.scenario.controls import READERS, read_controls
from experiments.scenario.reading.document import fold_key, parse_document
from experiments.scenario.reading.fields import FieldError, checked_name, explain, file_name
from experiments.scenario.reading.limits import MAX_POLICIES, too_many

_ROUTING_POLICIES = ("specra", "team")


@dataclass(frozen=True)
class Choice:
    """A policy as it was written. `source` is a built-in name, an absolute path or an object."""

    label: str
    source: str
    options: dict[str, Any]

    def written(self) -> dict[str, Any]:
        written = {"name": self.source, "label": self.label, **self.options}
        attributes = self._attributes()
        return written if attributes is None else written | {"attributes": attributes}

    def _attributes(self) -> dict[str, str] | None:
        """Those of a script's instance. Every other policy has None."""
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
        try:
            return replace(spec, controls=read_controls(policy, common))
        except FieldError as error:
            raise FieldError(f"policy {self.label}: {error}", *error.place) from None


def read_choice(entry: object, folder: Path) -> Choice:
    """Raises `FieldError`. A policy file's path is relative to `folder`."""
    options = _folded(entry, ("name", "label")) if isinstance(entry, dict) else {"name": entry}
    name, label = options.pop("name", None), options.pop("label", None)
    if not isinstance(name, str) or not isinstance(label, str | None):
        raise FieldError("a policy is a name, a .py file, or {name: ars, max_extra_hops: 2}")
    label = label and checked_name(label)
    if isinstance(name, PolicyObject):
        if options.get("attributes", ()) == name.attributes:  # From `written`.
            del options["attributes"]
        return Choice(label or checked_name(name.label), name, options)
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
        return Choice(label or file_name(Path(name)), str((folder / name).absolute()), options)
    return Choice(label or name, name, options)


def _folded(options: dict[str, Any], known: Iterable[str]) -> dict[str, Any]:
    """With the `known` keys in their own spelling. A user's policy may have both `k` and `K`."""
    known = list(known)
    spellings = {fold_key(key): key for key in known} | {key: key for key in known}
    folded = {}
    for key, value in options.items():
        if (ours := spellings.get(key) or spellings.get(fold_key(key), key)) in folded:
            raise FieldError(f"`{ours}` is given twice, in different spellings", key)
        folded[ours] = value
    return folded


def requested_choice(name: object, listed: Sequence[Choice]) -> Choice:
    """What `--policy NAME` means. A listed policy, or a copy of its file, keeps its options.

    In place of a name it may be a mapping, as in a scenario, or a script's object.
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


def distinct(choices: Sequence[Choice]) -> list[Choice]:
    """Number the labels of policies that differ only in their options: `ars`, `ars-2`."""
    chosen: dict[str, Choice] = {}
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
    if issubclass(loading.policy_class(spec.source), Distributed):
        raise FieldError(f"{spec.label} is run by agents, and cannot route for {owner}", "routing")
    for key in choice.options.keys() - spec.options.keys():
        raise FieldError(f"`{key}` is an option of {owner} itself, not of its schemes", "routing")
    return spec


def _guessed(value: Any) -> object:
    """An option with no annotation: numbers, true and false are read as such."""
    if isinstance(value, dict):
        return {key: _guessed(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_guessed(item) for item in value]
    try:
        return json.loads(value.lower() if value in ("True", "False") else value)
    except (TypeError, ValueError):
        return value
