"""Change a scenario as its author would: set a value by its path, or raise the load."""

from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from pathlib import Path
from typing import Any

from controllers.errors import InputError, unknown
from experiments.scenario.demands import demand_streams
from experiments.scenario.networks import load_topology
from experiments.scenario.reading.document import fold_key, read_document
from experiments.scenario.reading.files import locate
from experiments.scenario.topology_file import topology_document
from experiments.studies.sweep.axes import plain, quantity

_SHORT_FOR = {
    "holding": "mean",
    "preemption": "preset",
    "lsp_setup": "rule",
    "measurement": "estimate",
    "routing": "name",
    "demands": "file",
}
"""A single word may replace these mappings. This table has the key that the word sets."""

_SWITCHES = ("true", "on", "yes", "false", "off", "no", "none")
_FLOW_RATES = ("rate", "reserve", "minimum", "back")


def as_written(value: Any) -> Any:
    """Data with every scalar as text, which is how a file is read."""
    if isinstance(value, dict):
        return {str(key): as_written(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_written(item) for item in value]
    if isinstance(value, bool):
        return str(value).lower()
    return None if value is None else str(value)


def written_topology(source: Any, folder: Path) -> Any:
    """The mapping that a name or a file stands for, with its `defaults` if it has any."""
    if not isinstance(source, str):
        return source
    topology = load_topology(source, folder)
    with suppress(InputError):
        if (path := locate("topology", source, folder)).suffix in ("", ".yaml", ".yml", ".json"):
            data = read_document(path).data
            if {"routers", "links"} <= set(data):
                return data | {"name": topology.name}
    return as_written(topology_document(topology))


def with_value(data: Any, keys: Sequence[str], value: Any, above: str = "") -> Any:
    """A copy with `value` at the path, or with nothing there if it is None."""
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    data = _long_form(data, above)
    if isinstance(data, list):
        chosen = _items(data, key, above)
        return [
            with_value(item, rest, value, above) if index in chosen else item
            for index, item in enumerate(data)
        ]
    if above == "requests" and rest and key in ("*", "1", data.get("name", "r")):
        return with_value(data, rest, value)  # One stream need not be in a list.
    if above == "routers" and key != "*" and key not in data:
        raise InputError(unknown("router", key, data))
    if key == "*" and not data:
        raise InputError(f"the scenario has no `{above}`")
    if key not in data and above != "policies":  # A user's policy may have both `k` and `K`.
        key = next((each for each in data if fold_key(each) == fold_key(key)), key)
    data = dict(data)
    for each in list(data) if key == "*" else [key]:
        data[each] = with_value(data.get(each), rest, value, fold_key(each))
        if data[each] is None:
            del data[each]
    return data


def with_load(data: dict[str, Any], value: Any) -> dict[str, Any]:
    """A number multiplies what flows and streams offer. With a unit, it is the stream's `load`."""
    load = quantity(value)
    if not load or load.amount <= 0 or load.base not in ("", "percent", "bps"):
        raise InputError(
            "a load is a factor above 0 such as 1.5, or a stream's, as in 40% or 8Mbps"
        )
    streams = data.get("requests") or []
    streams = streams if isinstance(streams, list) else [streams]
    if load.unit:
        if len(streams) != 1:
            raise InputError(
                f"a load with a unit is that of one stream of `requests`, and there are "
                f"{len(streams)}; a plain number such as 1.5 multiplies all that is offered"
            )
        unpaced = with_value(streams[0], ["arrivals"], None)
        return data | {"requests": with_value(unpaced, ["load"], value)}
    changed: dict[str, Any] = {}
    if streams:
        changed["requests"] = [_scaled(each, ("arrivals", "load"), load.amount) for each in streams]
    if isinstance(flows := data.get("flows"), list):
        changed["flows"] = [_scaled(each, _FLOW_RATES, load.amount) for each in flows]
    if _uses_demands(data):
        demands = {"factor": "1"} | _folded(_long_form(data.get("demands"), "demands"))
        changed["demands"] = _scaled(demands, ["factor"], load.amount)
    if not any(changed.values()):
        raise InputError("there is nothing to scale, since `commands` stay as written")
    return data | changed


def _uses_demands(data: dict[str, Any]) -> bool:
    if demand_streams(data.get("requests")):
        return True
    if "demands" in data:
        return str(data["demands"]).casefold() not in ("false", "none")
    return not any(data.get(key) for key in ("flows", "requests", "commands"))


def _scaled(entry: Any, keys: Sequence[str], factor: Decimal) -> Any:
    """Multiply the values of `keys`. The scenario's reader refuses any that is not a number."""
    if not isinstance(entry, dict):
        return entry
    return entry | {
        key: f"{plain(found.amount * factor)}{found.unit}"
        for key, text in entry.items()
        if fold_key(key) in keys and (found := quantity("".join(str(text).split())))
    }


def _folded(entry: Any) -> dict[str, Any]:
    return {fold_key(key): value for key, value in entry.items()} if isinstance(entry, dict) else {}


def _long_form(data: Any, key: str) -> list[Any] | dict[str, Any]:
    """The list or mapping that a short form in a scenario file stands for."""
    if key == "routers" and isinstance(data, list):
        return dict.fromkeys(data)
    if isinstance(data, list | dict):
        return data
    if data is None and key in ("flows", "requests", "lsps", "events"):
        raise InputError(f"the scenario has no `{key}`")
    if data is None or data.casefold() in _SWITCHES:
        return {}
    if key in _SHORT_FOR:
        return {_SHORT_FOR[key]: data}
    raise InputError(f"`{key}` is the single value {data!r}, and has no parts")


def _items(items: list[Any], key: str, above: str) -> list[int]:
    """The indexes of the items that `key` selects: by name, or else by position from 1."""
    names = [_names(item, index, above) for index, item in enumerate(items)]
    if chosen := [index for index, own in enumerate(names) if key == "*" or key in own]:
        return chosen
    if key.isdecimal() and 1 <= int(key) <= len(items):
        return [int(key) - 1]
    known = [own[0] if own else str(index + 1) for index, own in enumerate(names)]
    raise InputError(f"`{above}` is a list: {unknown('item', key, ['*', *known])}")


def _names(item: Any, index: int, above: str) -> list[str]:
    item = _folded(item)
    if isinstance(ends := item.get("between"), list):
        return ["-".join(map(str, way)) for way in (ends, ends[::-1])]
    if name := item.get("label") or item.get("name"):
        return [name]
    return [f"r{index + 1}" if index else "r"] if above == "requests" else []
