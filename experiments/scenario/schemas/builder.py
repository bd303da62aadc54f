"""From a section's fields to the schema of what people write for them.

Pydantic's own schemas give a field's type after it is read, so that a rate would be an integer.
"""

import inspect
import types
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from controllers.units import parse_rate, parse_share, parse_size, parse_time
from experiments.scenario.demands import Names
from experiments.scenario.reading.document import read_document
from experiments.scenario.reading.fields import FromText, OneOf, Section, checked_name
from experiments.scenario.schemas import scalars
from experiments.scenario.schemas.scalars import Schema, either, list_of

Shapes = Mapping[tuple[type[Section], str], Callable[["Builder"], Schema]]
"""For the keys whose types do not say what may be written."""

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


class Builder:
    def __init__(self, shapes: Shapes) -> None:
        self.definitions: dict[str, Schema] = {}
        self._shapes = shapes
        self._descriptions = read_document(Path(__file__).with_name("descriptions.yaml")).data

    def named(self, name: str, make: Callable[[], Schema]) -> Schema:
        if name not in self.definitions:
            self.definitions[name] = {}  # It may refer to itself.
            self.definitions[name] = make()
        return {"$ref": f"#/definitions/{name}"}

    def scalar(self, name: str) -> Schema:
        if name == "names":
            return self.named(name, lambda: scalars.one_or_more(self.scalar("name")))
        return self.named(name, lambda: scalars.SCALARS[name])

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
        # What is beside a reference is ignored. With `allOf`, editors omit the key's colon.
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
                return scalars.words(read.choices)
            if read in _READERS:
                return self.scalar(_READERS[read])
        if origin in (Union, types.UnionType):
            return either(*(self.form(part, metadata) for part in parts))
        if origin is Literal:
            return scalars.words(parts)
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
            return scalars.TEXT if hint is str else _NULL
        if inspect.isclass(hint) and issubclass(hint, Section):
            return self.section(hint)
        raise TypeError(f"a key of the type {hint} needs an entry in shapes.py")


def _title(kind: type) -> str:
    return kind.__name__.removesuffix("Section").lower()
