"""The format of an exercise's `manifest.yaml`. See docs/instructors/writing-exercises.md."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from controllers.errors import unknown
from controllers.units import parse_share
from experiments.scenario.flows import FlowSection
from experiments.scenario.lsps import LspSection, Names
from experiments.scenario.reading.document import fold_key
from experiments.scenario.reading.fields import (
    ONE_OR_LIST,
    FieldError,
    Name,
    Prose,
    Section,
    Time,
    from_text,
    one_of,
)
from experiments.scenario.topology_file import LinkSection

Kind = Literal["tables", "controller", "scenario", "policy", "other"]
PROBE_KINDS: tuple[Kind, ...] = ("tables", "controller")
"""The kinds of exercise that are checked with probes."""
RUN_KINDS: tuple[Kind, ...] = ("scenario", "policy")
"""Those that are checked with a run of their scenario."""
TOPOLOGY, SCENARIO, ANSWERS_YAML = "topology.yaml", "scenario.yaml", "answers.yaml"

EDITABLE_LISTS: dict[str, type[Section]] = {
    "flows": FlowSection,
    "lsps": LspSection,
    "links": LinkSection,
}
_NEVER_EDITABLE = {
    "name": "it tells the items apart",
    "between": "it tells the links apart",
    "pattern": "it can name any file of the checker's machine",
}
_MESSAGES = ("Path", "Resv", "PathErr", "ResvErr", "PathTear", "ResvTear")
_EVENTS = (
    *("placed", "rejected", "moved", "bypassed", "down", "preempted", "reduced", "restored"),
    *("resized", "not resized", "released", "rate", "matrix", "topology", "converged", "signal"),
)
_KINDS_FOR = {"probes": PROBE_KINDS} | dict.fromkeys(
    ("flows", "links", "messages", "log"), RUN_KINDS
)


def _checked_stack(text: str) -> str:
    if not re.fullmatch(r"-|(\d+|any)(/(\d+|any))*", text):
        raise ValueError(f"write a stack as 300, 600/300, any/300, or - for none, not {text!r}")
    return text


def _checked_file(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]*", name):
        raise ValueError(f"{name!r} must be a file's name, without a folder")
    return name


def _percentage(text: str) -> float:
    """Elsewhere 1 is a whole, but `loss: 1` would then let every answer pass."""
    if text.strip() != "0" and not text.strip().endswith("%"):
        raise ValueError(f"write a percentage with its sign, as in 1%, not {text!r}")
    return parse_share(text)


Share = Annotated[float, from_text(_percentage)]
_AS_LIST = BeforeValidator(lambda value: [value] if isinstance(value, dict) else value)
Stacks = list[Annotated[str, AfterValidator(_checked_stack)]]
Route = Annotated[list[Name], Field(min_length=2)]
Ends = Annotated[list[Name], Field(min_length=2, max_length=2)]
Count = Annotated[int, Field(ge=0)]


class ProbeCheck(Section):
    """A probe must arrive. With a `path`, it must take that path, with labels."""

    source: Name | None = Field(None, alias="from")
    destination: Name | None = Field(None, alias="to")
    path: Route | None = None
    down: Ends | None = None
    labels: Stacks | None = None

    @model_validator(mode="after")
    def _one_form(self) -> "ProbeCheck":
        if (self.source, self.destination).count(None) != (2 if self.path else 0):
            raise FieldError("a probe has either `from` and `to`, or a `path`")
        if self.labels and len(self.labels) != len(self.path or ()) - 1:
            raise FieldError("`labels` needs a `path`, and one stack for each link", "labels")
        return self

    @property
    def ends(self) -> tuple[str, str]:
        routers = self.path or [str(self.source), str(self.destination)]
        return routers[0], routers[-1]


class FlowCheck(Section):
    """What must hold for a flow, or with no `name` for every flow. Figures are upper limits."""

    name: Name | None = None
    admitted: bool | None = None
    preempted: bool | None = None
    path: Route | None = None
    avoid: Names | None = None
    exclude: Names | None = None
    labels: Stacks | None = None
    protection: Annotated[str, one_of("protection", ("link", "node"))] | None = None
    loss: Share | None = None
    delay: Time | None = None
    outage: Time | None = None

    @model_validator(mode="after")
    def _asks_something(self) -> "FlowCheck":
        if not self.model_dump(exclude_none=True, exclude={"name"}):
            raise FieldError("say what must hold for the flow, such as `loss: 1%`")
        return self


class LinkCheck(Section):
    """Upper limits for both directions of a link, or with no `between` of every link."""

    between: Ends | None = None
    reserved: Share | None = None
    load: Share | None = None

    @model_validator(mode="after")
    def _asks_something(self) -> "LinkCheck":
        if self.reserved is None and self.load is None:
            raise FieldError("say what must hold for the link, such as `reserved: 100%`")
        return self


class CountCheck(Section):
    """How many things of a kind there must be: at least one, unless a limit is given."""

    least: Count | None = None
    most: Count | None = None

    @model_validator(mode="after")
    def _in_order(self) -> "CountCheck":
        if self.most is not None and (self.least or 0) > self.most:
            raise FieldError("`least` is more than `most`", "least")
        return self

    def allows(self, number: int) -> bool:
        if self.most is None:
            return number >= (1 if self.least is None else self.least)
        return (self.least or 0) <= number <= self.most


class MessageCheck(CountCheck):
    kind: Annotated[str, one_of("kind of message", _MESSAGES)]
    lsp: Name | None = None
    source: Name | None = Field(None, alias="from")
    destination: Name | None = Field(None, alias="to")


class LogCheck(CountCheck):
    what: Annotated[str, one_of("event", _EVENTS)]
    flow: Name | None = None


class AnswerCheck(Section):
    """A line of the student's answers.yaml must be one of the `right` texts, or in a range."""

    key: Name
    right: Annotated[list[str], ONE_OR_LIST] | None = None
    least: float | None = None
    most: float | None = None
    unit: Name | None = None

    @model_validator(mode="after")
    def _one_form(self) -> "AnswerCheck":
        if (self.least, self.most).count(None) != (2 if self.right else 0):
            raise FieldError("an answer has either `right`, or `least` and `most`")
        return self


class Check(Section):
    """One criterion of the grade. It is met if all its parts hold."""

    name: Name
    hint: Prose = ""
    after: Name | None = None
    events: list[Any] = Field(default_factory=list)
    probes: Annotated[list[ProbeCheck], _AS_LIST] = Field(default_factory=list)
    flows: Annotated[list[FlowCheck], _AS_LIST] = Field(default_factory=list)
    links: Annotated[list[LinkCheck], _AS_LIST] = Field(default_factory=list)
    messages: Annotated[list[MessageCheck], _AS_LIST] = Field(default_factory=list)
    log: Annotated[list[LogCheck], _AS_LIST] = Field(default_factory=list)
    answers: Annotated[list[AnswerCheck], _AS_LIST] = Field(default_factory=list)

    @model_validator(mode="after")
    def _checks_something(self) -> "Check":
        if not (self.answers or self.probes or self.needs_run):
            parts = ", ".join(f"`{key}`" for key in _KINDS_FOR)
            raise FieldError(f"the check {self.name!r} needs one of {parts} or `answers`")
        if self.events and not self.needs_run:
            raise FieldError("`events` are for a run; a probe takes `down`", "events")
        return self

    @property
    def needs_run(self) -> bool:
        return bool(self.flows or self.links or self.messages or self.log)


class ChecksFile(Section):
    checks: list[Check] = Field(default_factory=list)

    def require_suits(self, kind: Kind, earlier: Sequence[Check] = ()) -> None:
        """`earlier` are the checks of another file, which come first. Raises `FieldError`."""
        names = [each.name for each in earlier]
        for index, check in enumerate(self.checks):
            if check.name in names:
                raise FieldError(f"the name {check.name!r} is repeated", "checks", index, "name")
            if check.after and check.after not in names:
                fault = unknown("earlier check", check.after, names)
                raise FieldError(fault, "checks", index, "after")
            for key, kinds in _KINDS_FOR.items():
                if getattr(check, key) and kind not in kinds:
                    fault = f"`{key}` needs the kind {' or '.join(kinds)}, and this one is {kind}"
                    raise FieldError(fault, "checks", index, key)
            names.append(check.name)


class Editable(Section):
    """The keys that count in each item of the student's file, or the routers whose entries do."""

    flows: Names = Field(default_factory=list)
    lsps: Names = Field(default_factory=list)
    links: Names = Field(default_factory=list)
    routers: Names = Field(default_factory=list)

    @model_validator(mode="after")
    def _known_and_safe(self) -> "Editable":
        for items, keys in self.lists().items():
            fields = EDITABLE_LISTS[items].model_fields
            known = [field.alias or name for name, field in fields.items()]
            for key in keys:
                if key not in known:
                    raise FieldError(unknown(f"key of {items}", key, known), items)
                if why := _NEVER_EDITABLE.get(key):
                    raise FieldError(f"`{key}` cannot be editable, because {why}", items)
        return self

    def lists(self) -> dict[str, list[str]]:
        found = {items: list(map(fold_key, getattr(self, items))) for items in EDITABLE_LISTS}
        return {items: keys for items, keys in found.items() if keys}


class Withhold(Section):
    modules: Names = Field(default_factory=list)
    searches: bool = False
    instead: Prose = "write that part yourself"


class Manifest(ChecksFile):
    name: Name
    title: Name
    minutes: Annotated[int, Field(ge=1)]
    kind: Annotated[Kind, one_of("kind", get_args(Kind))]
    answer: Annotated[str, AfterValidator(_checked_file)]
    dataplane: Annotated[str, one_of("dataplane", ("openflow", "kernel"))] | None = None
    editable: Editable = Editable()
    withhold: Withhold = Withhold()
    student: Name | None = None
    """`exercise export --student` writes this, in a copy that has only that student's variant."""

    @model_validator(mode="after")
    def _suits_its_kind(self) -> "Manifest":
        kind, lists = self.kind, self.editable.lists()
        if kind in ("policy", "controller") and not self.answer.endswith(".py"):
            raise FieldError(f"the answer of the kind {kind} is a .py file", "answer")
        if kind == "scenario" and self.answer not in (SCENARIO, TOPOLOGY):
            raise FieldError(f"the answer of this kind is {SCENARIO} or {TOPOLOGY}", "answer")
        if kind == "scenario" and not lists:
            fault = "say which keys count, as in `editable: {flows: [path]}`"
            raise FieldError(fault, "editable" if "editable" in self.model_fields_set else "kind")
        allowed = {"tables": ["routers"], "scenario": [*EDITABLE_LISTS]}.get(kind, [])
        if self.answer == TOPOLOGY:
            allowed = ["links"]
        for items in sorted(self.editable.model_fields_set.difference(allowed)):
            fault = f"`{items}` cannot be editable in {self.answer}, with the kind {kind}"
            raise FieldError(fault, "editable", items)
        if "withhold" in self.model_fields_set and kind not in ("policy", "other"):
            raise FieldError("`withhold` is for the kinds policy and other", "withhold")
        if self.dataplane and kind not in ("tables", "scenario"):
            raise FieldError("`dataplane` is for the kinds tables and scenario", "dataplane")
        self.require_suits(kind)
        return self

    @property
    def packets(self) -> bool:
        """Whether its checks send real packets, unless they are told to simulate."""
        return self.kind in ("tables", "controller", "scenario")
