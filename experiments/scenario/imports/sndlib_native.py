"""SNDlib's native format: sections in round brackets, with one record to a line."""

import re
from collections.abc import Iterator

from experiments.scenario.imports.draft import Bare, Draft, DraftDemand, DraftRouter
from experiments.scenario.imports.sndlib import Span, finish
from experiments.scenario.imports.source import Source
from experiments.scenario.imports.values import number
from experiments.scenario.reading.text import read_text

_SECTIONS = ("META", "NODES", "LINKS", "DEMANDS", "ADMISSIBLE_PATHS")
_WORD = re.compile(r"[()]|[^\s()]+")
_FORMS = {
    "NODES": (r"w(\(ww\))?(\(\))*", "NAME ( LONGITUDE LATITUDE )"),
    "LINKS": (
        r"w\(ww\)wwww(\((ww)*\))?",
        "NAME ( FROM TO ) CAPACITY COST ROUTING_COST SETUP_COST ( MODULE COST ... )",
    ),
    "DEMANDS": (r"w\(ww\)www?", "NAME ( FROM TO ) ROUTING_UNIT VALUE MAX_PATH_LENGTH"),
}


def read(source: Source) -> Draft:
    draft = Draft(source.path)
    spans = []
    unit = None
    restricted = False
    for section, line, text in _records(draft, read_text(source.path)):
        if section == "META":
            key, _, value = text.partition("=")
            unit = value.strip() if key.strip().lower() == "unit" else unit
        elif section == "ADMISSIBLE_PATHS":
            restricted = True
        else:
            name, *rest = _fields(draft, section, line, text)
            with draft.reading(line, name):
                if section == "NODES":
                    position = (number(rest[0]), number(rest[1])) if rest else None
                    draft.routers.append(DraftRouter(name, position=position, line=line))
                elif section == "LINKS":
                    installed, _, cost, _, *modules = map(number, rest[2:])
                    spans.append(Span(rest[0], rest[1], installed, modules[::2], cost, line))
                else:
                    rate = Bare(number(rest[2]) * number(rest[3]))
                    draft.demands.append(DraftDemand(rest[0], rest[1], rate, line=line))
                    restricted |= any(limit.upper() != "UNLIMITED" for limit in rest[4:])
    if restricted:
        draft.notes.append("Admissible paths and limits on their length are left out.")
    return finish(draft, source, spans, unit)


def _records(draft: Draft, text: str) -> Iterator[tuple[str, int, str]]:
    """Each line inside a section, with the section's name and its own number."""
    section, opened, depth = None, 0, 0
    for line, whole in enumerate(text.splitlines(), start=1):
        content = re.sub(r"(^|\s)#.*", "", whole).strip()
        if content.startswith("?") and re.search(r"type:\s*(model|solution)", content):
            raise draft.error(line, "this is an SNDlib model or solution, not a network")
        if not content or content.startswith("?"):
            continue
        if section is None:
            match = re.fullmatch(r"(\w+)\s*\((\s*\))?", content)
            if not match or match[1].upper() not in _SECTIONS:
                raise draft.error(line, "expected a section such as `NODES (` or `LINKS (`")
            section, opened, depth = None if match[2] else match[1].upper(), line, 0
        elif content == ")" and not depth:
            section = None
        else:
            if section == "ADMISSIBLE_PATHS":
                depth += content.count("(") - content.count(")")
            yield section, line, content
    if section:
        raise draft.error(opened, f"the file ends before `{section} (` is closed")


def _fields(draft: Draft, section: str, line: int, text: str) -> list[str]:
    words = _WORD.findall(text)
    form, example = _FORMS[section]
    if not re.fullmatch(form, "".join(word if word in "()" else "w" for word in words)):
        raise draft.error(line, f"a line of {section} reads `{example}`")
    return [word for word in words if word not in "()"]
