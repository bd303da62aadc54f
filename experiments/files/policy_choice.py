"""A policy as a scenario or the command line names it, with its options checked."""

import contextlib
import inspect
import json
import typing
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from controllers.errors import InputError, unknown
from controllers.policies import loading
from controllers.policies.base import Policy
from controllers.policies.loading import PolicySpec
from experiments.files.fields import FieldError, explain


def choose_policy(choice: object, folder: Path) -> PolicySpec:
    """Raises `FieldError`. A policy file's path is relative to `folder`."""
    options = dict(choice) if isinstance(choice, dict) else {"name": choice}
    name, label = options.pop("name", None), options.pop("label", None)
    if not isinstance(name, str) or not isinstance(label, str | None):
        raise FieldError("a policy is a name, a .py file, or {name: ars, max_extra_hops: 2}")
    source = str((folder / name).absolute()) if loading.is_file(name) else name
    try:
        kind = loading.policy_class(source)
        spec = PolicySpec(label or Path(name).stem, source, _typed(kind, name, options))
        spec.create()
    except InputError as error:
        raise FieldError(str(error)) from None
    return spec


def distinct(specs: Sequence[PolicySpec]) -> tuple[PolicySpec, ...]:
    """Number the labels of policies that differ only in their options: `ars`, `ars-2`."""
    chosen: dict[str, PolicySpec] = {}
    for index, spec in enumerate(specs):
        if spec in specs[:index]:
            raise FieldError(f"the policy {spec.label!r} is repeated", index)
        label, count = spec.label, 1
        while label in chosen:
            count += 1
            label = f"{spec.label}-{count}"
        chosen[label] = replace(spec, label=label)
    return tuple(chosen.values())


def _typed(kind: type[Policy], name: str, options: dict[str, Any]) -> dict[str, object]:
    parameters = inspect.signature(kind).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    hints: dict[str, Any] = {}
    for annotated in (kind, kind.__init__):
        with contextlib.suppress(NameError, TypeError):
            hints |= typing.get_type_hints(annotated)
    typed = {}
    for key, value in options.items():
        if key not in parameters and not takes_any:
            raise FieldError(f"policy {name}: {unknown('option', key, parameters)}", key)
        try:
            hint = hints.get(key, Any)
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
