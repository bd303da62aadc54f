"""The keys that may be written in several shapes."""

from functools import partial

from controllers.lsp import LOWEST_PRIORITY, TrafficClass
from experiments.scenario.flows import WORDS, FlowSection, PatternSection
from experiments.scenario.reading.sources import built_in
from experiments.scenario.requests import HoldingSection, PairSection, StreamSection
from experiments.scenario.scenario_demands import DemandsSection
from experiments.scenario.scenario_file import ScenarioSection
from experiments.scenario.schemas.builder import Builder, Shapes
from experiments.scenario.schemas.policies import policy
from experiments.scenario.schemas.scalars import (
    PERCENTAGE,
    Schema,
    either,
    list_of,
    mapping_or,
    one_or_more,
    words,
)
from experiments.scenario.topology_file import LinkSection, RouterSection, TopologySection

_FILE = {"type": "string"}
_LINE = ["string", "number", "array"]
_TWO = {"minItems": 2, "maxItems": 2}
_PRIORITY = {"type": "integer", "minimum": 0, "maximum": LOWEST_PRIORITY}


def _mix(one: Schema, key: Schema | None = None) -> Schema:
    weight = either({"type": "number", "minimum": 0}, PERCENTAGE)
    weighted = {"type": "object", "propertyNames": key or one, "additionalProperties": weight}
    return either(one_or_more(one), weighted)


def _rate_or_percentage(make: Builder) -> Schema:
    return either(PERCENTAGE, make.scalar("rate"))


def _routers(make: Builder) -> Schema:
    return either(list_of(make.scalar("name")), make.form(dict[str, RouterSection | None]))


def _topology(make: Builder) -> Schema:
    return mapping_or(
        make.section(TopologySection), _FILE | {"examples": list(built_in("topology"))}
    )


SHAPES: Shapes = {
    (TopologySection, "routers"): _routers,
    (LinkSection, "between"): lambda make: list_of(make.scalar("name")) | _TWO,
    (ScenarioSection, "topology"): _topology,
    (ScenarioSection, "policies"): lambda make: list_of(policy(make)) | {"minItems": 1},
    (ScenarioSection, "requests"): lambda make: one_or_more(make.section(StreamSection)),
    (ScenarioSection, "split"): _rate_or_percentage,
    (ScenarioSection, "commands"): lambda _: one_or_more(_FILE),
    (ScenarioSection, "demands"): lambda make: mapping_or(
        make.section(DemandsSection), {"type": ["boolean", "string"]}
    ),
    (FlowSection, "pattern"): lambda make: mapping_or(
        make.section(PatternSection), words(WORDS), {"type": "null"}
    ),
    (PatternSection, "trace"): lambda _: either(_FILE, list_of({"type": _LINE})),
    (StreamSection, "arrivals"): partial(Builder.scalar, name="frequency"),
    (StreamSection, "load"): _rate_or_percentage,
    (StreamSection, "holding"): lambda make: mapping_or(
        make.section(HoldingSection), make.scalar("time")
    ),
    (StreamSection, "size"): lambda make: one_or_more(make.scalar("rate")),
    (StreamSection, "pairs"): lambda make: either(words(["demands"]), make.form(list[PairSection])),
    (StreamSection, "max_delay"): lambda make: _mix(either(make.scalar("time"), words(["any"]))),
    (StreamSection, "priority"): lambda _: _mix(_PRIORITY, {"pattern": f"^[0-{LOWEST_PRIORITY}]$"}),
    (StreamSection, "class"): lambda _: _mix(words(kind.value for kind in TrafficClass)),
}
