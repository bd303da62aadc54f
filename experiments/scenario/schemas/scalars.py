"""Single values as an editor's YAML parser reads them: there, `1` is a number and `no` is text."""

import re
from collections.abc import Iterable
from typing import Any

from controllers.units import NUMBER
from experiments.scenario.reading.limits import MAX_NAME

Schema = dict[str, Any]


def either(*forms: Schema) -> Schema:
    flat = [
        each for form in forms for each in (form["anyOf"] if set(form) == {"anyOf"} else [form])
    ]
    return flat[0] if len(flat) == 1 else {"anyOf": flat}


def mapping_or(mapping: Schema, *forms: Schema) -> Schema:
    """With `either`, an editor would report a mapping with a wrong key as the wrong type."""
    return either(*forms, {"type": "object"}) | {"if": {"type": "object"}, "then": mapping}


def list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def one_or_more(item: Schema) -> Schema:
    return either(item, list_of(item))


def any_case(text: str) -> str:
    """A pattern. Those of JSON Schema have no flags."""
    return re.sub(r"[a-zA-Z]", lambda letter: f"[{letter[0].lower()}{letter[0].upper()}]", text)


def words(choices: Iterable[str]) -> Schema:
    """The `enum` is what an editor offers."""
    listed = list(choices)
    return either({"enum": listed}, spelled(listed))


def spelled(choices: Iterable[str]) -> Schema:
    """One of them, in any letter case."""
    return _text(any_case("|".join(choices)))


def _text(pattern: str, *examples: str) -> Schema:
    """Without an `errorMessage`, an editor shows the pattern."""
    form: Schema = {"type": "string", "pattern": f"^({pattern})$"}
    if examples:
        advice = f"Expected a value such as {' or '.join(examples[:2])}."
        form |= {"examples": list(examples), "errorMessage": advice}
    return form


def _quantity(unit: str, *examples: str) -> Schema:
    return either(_text(rf"\+?{NUMBER}\s*({unit})|0", *examples), {"const": 0})


_BITS = rf"b{any_case('(ps|/s|/sec)')}|BPS|{any_case('bit(s?/s|s?/sec)?')}"
_SECONDS = any_case("(u|m|\N{MICRO SIGN}|\N{GREEK SMALL LETTER MU})?s|m?sec|min|h")

PERCENTAGE = _text(rf"{NUMBER}\s*%", "30%")
TEXT: Schema = {"type": ["string", "number", "boolean"]}
SCALARS = {
    "name": {"type": [*TEXT["type"], "null"], "minLength": 1, "maxLength": MAX_NAME},
    "rate": _quantity(f"[kKmMgGtT]|[kKmMgGtT]?({_BITS})", "200kbps", "10Mbps", "1Gbps"),
    "time": _quantity(_SECONDS, "5ms", "10s", "2min"),
    "size": _quantity(f"([kKmMgGtT][iI]?)?(B|{any_case('bytes?')})", "500kB", "10MB"),
    "share": either(PERCENTAGE, {"type": "number", "minimum": 0, "maximum": 1}),
    "frequency": _text(rf"{NUMBER}\s*/\s*({any_case('s|sec|min|h')})", "2.5/s", "30/min"),
    "switch": either({"type": "boolean"}, _text(any_case("true|false|yes|no|on|off"))),
}
