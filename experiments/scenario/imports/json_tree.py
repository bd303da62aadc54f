"""A JSON file, within the limits that hold for every file."""

import json
from pathlib import Path
from typing import Any

from experiments.scenario.imports.draft import fault
from experiments.scenario.reading.limits import MAX_DEPTH, MAX_VALUES
from experiments.scenario.reading.text import read_text


def read_json(path: Path) -> dict[str, Any]:
    def unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        mapping: dict[str, Any] = {}
        for key, value in pairs:
            if key in mapping:
                raise fault(path, None, f"the key {key!r} is repeated")
            mapping[key] = value
        return mapping

    too_deep = fault(path, None, f"nested more than {MAX_DEPTH} deep")
    try:
        data = json.loads(read_text(path), object_pairs_hook=unrepeated)
    except json.JSONDecodeError as error:
        raise fault(path, error.lineno, f"not valid JSON: {error.msg}") from None
    except ValueError:
        raise fault(path, None, "not valid JSON: a number has thousands of digits") from None
    except RecursionError:
        raise too_deep from None
    if not isinstance(data, dict):
        raise fault(path, None, "expected a JSON object")
    level: list[Any] = [data]
    seen = 0
    for _ in range(MAX_DEPTH + 1):
        level = [inner for value in level for inner in _inside(value)]
        if (seen := seen + len(level)) > MAX_VALUES:
            raise fault(path, None, f"more than {MAX_VALUES:,} values")
    if level:
        raise too_deep
    return data


def objects(path: Path, data: dict[str, Any], key: str, *required: str) -> list[dict[str, Any]]:
    """The list under `key`, each of whose objects has the `required` keys."""
    if not isinstance(found := data.get(key, []), list):
        raise fault(path, None, f"`{key}` must be a list")
    for number, item in enumerate(found, start=1):
        if not isinstance(item, dict):
            raise fault(path, None, f"item {number} of `{key}` must be an object")
        if missing := [name for name in required if item.get(name) is None]:
            raise fault(path, None, f"item {number} of `{key}` has no `{missing[0]}`")
    return found


def _inside(value: object) -> list[Any]:
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else []
