"""Builds a JSON Schema from the fields of a `Section`.

The schema describes what people write, as an editor's YAML parser reads it: there, `1` is a number
and `no` is text. Pydantic's own schemas give a field's type after parsing, so a rate would be an
integer.
"""

import inspect
import re
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from controllers.units import NUMBER, parse_rate, parse_share, parse_size, parse_time
from experiments.scenario.lsps import Names
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.fields import FromText, OneOf, Section, checked_name
from experiments.scenario.reading.limits import MAX_NAME

Schema = dict[str, Any]

TEXT: Schema = {"type": ["string", "number", "boolean"]}

Shapes = Mapping[tuple[type[Section], str], Callable[["SchemaBuilder"], Schema]]
"""The schemas of the keys whose Python types do not say what may be written."""

_READERS: dict[object, str] = {
    parse_rate: "rate",
    parse_time: "time",
    parse_share: "share",
    parse_size: "size",
    checked_name: "name",
    get_args(Names)[1].func: "names",
}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_NULL = {"type": "null"}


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
    """A pattern that matches in any letter case. Patterns in JSON Schema have no flags."""
    return re.sub(r"[a-zA-Z]", lambda letter: f"[{letter[0].lower()}{letter[0].upper()}]", text)


def words(choices: Iterable[str]) -> Schema:
    """One of the `choices`. The `enum` gives an editor the words to suggest."""
    listed = list(choices)
    return either({"enum": listed}, spelled(listed))


def spelled(choices: Iterable[str]) -> Schema:
    """One of the `choices`, in any letter case."""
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
SCALARS = {
    "name": {"type": [*TEXT["type"], "null"], "minLength": 1, "maxLength": MAX_NAME},
    "rate": _quantity(f"[kKmMgGtT]|[kKmMgGtT]?({_BITS})", "200kbps", "10Mbps", "1Gbps"),
    "time": _quantity(_SECONDS, "5ms", "10s", "2min"),
    "size": _quantity(f"([kKmMgGtT][iI]?)?(B|{any_case('bytes?')})", "500kB", "10MB"),
    "share": either(PERCENTAGE, {"type": "number", "minimum": 0, "maximum": 1}),
    "frequency": _text(rf"{NUMBER}\s*/\s*({any_case('s|sec|min|h')})", "2.5/s", "30/min"),
    "switch": either({"type": "boolean"}, _text(any_case("true|false|yes|no|on|off"))),
}


class SchemaBuilder:
    def __init__(self, shapes: Shapes) -> None:
        self.definitions: dict[str, Schema] = {}
        self._shapes = shapes
        self._descriptions = read_document(Path(__file__).with_name("descriptions.yaml")).data

    def named(self, name: str, make: Callable[[], Schema]) -> Schema:
        if name not in self.definitions:
            self.definitions[name] = {}  # A placeholder, since a schema may refer to itself.
            self.definitions[name] = make()
        return {"$ref": f"#/definitions/{name}"}

    def scalar(self, name: str) -> Schema:
        if name == "names":
            return self.named(name, lambda: one_or_more(self.scalar("name")))
        return self.named(name, lambda: SCALARS[name])

    def section(self, kind: type[Section]) -> Schema:
        return self.named(_title(kind), lambda: self.mapping(kind))

    def mapping(self, kind: type[Section]) -> Schema:
        fields = {field.alias or name: field for name, field in kind.model_fields.items()}
        titles = [_title(each) for each in inspect.getmro(kind)]
        properties = {}
        for key, field in fields.items():
            shape = self._shapes.get((kind, key))
            form = shape(self) if shape else self.form(field.annotation, field.metadata)
            properties[key] = self.described(form, key, *titles)
        required = [key for key, field in fields.items() if field.is_required()]
        schema = {"type": "object", "properties": properties, "additionalProperties": False}
        return schema | {"required": required} if required else schema

    def described(self, form: Schema, key: str, *titles: str) -> Schema:
        """With the first description of `key` that is found under one of the `titles`."""
        # Keys beside a `$ref` are ignored, so it is wrapped. With `allOf`, editors omit the colon.
        form = {"anyOf": [form]} if "$ref" in form else form
        texts = (self._descriptions.get(title, {}).get(key) for title in titles)
        return {"description": text, **form} if (text := next(filter(None, texts), None)) else form

    def form(self, hint: Any, metadata: Sequence[Any] = ()) -> Schema:
        origin, parts = get_origin(hint), get_args(hint)
        if origin is Annotated:
            inner = [each.metadata if isinstance(each, FieldInfo) else [each] for each in parts[1:]]
            return self.form(parts[0], [*(each for some in inner for each in some), *metadata])
        for step in metadata:
            function = getattr(step, "func", None)
            read = function.read if isinstance(function, FromText) else function
            if isinstance(read, OneOf):
                return words(read.choices)
            if read in _READERS:
                return self.scalar(_READERS[read])
        if origin in (Union, types.UnionType):
            return either(*(self.form(part, metadata) for part in parts))
        if origin is Literal:
            return words(parts)
        if origin is list:
            return list_of(self.form(parts[0]))
        if origin is tuple:
            return list_of(self.form(parts[0])) | {"minItems": len(parts), "maxItems": len(parts)}
        if origin is dict:
            return {"type": "object", "additionalProperties": self.form(parts[1])}
        if hint in (int, float):
            found = (
                (word, getattr(each, key, None))
                for each in metadata
                for key, word in _BOUNDS.items()
            )
            bounds = {word: bound for word, bound in found if bound is not None}
            return {"type": "integer" if hint is int else "number", **bounds}
        if hint is bool:
            return self.scalar("switch")
        if hint in (str, type(None)):
            return TEXT if hint is str else _NULL
        if inspect.isclass(hint) and issubclass(hint, Section):
            return self.section(hint)
        raise TypeError(f"a key of the type {hint} needs an entry in `SHAPES`")


def _title(kind: type) -> str:
    return kind.__name__.removesuffix("Section").lower()
