"""Reads a Mininet `Topo` from a Python file, by running the file in a separate process."""

import json
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace
from importlib import resources
from typing import Any

from controllers.errors import unknown
from controllers.units import count
from experiments.scenario.imports import values
from experiments.scenario.imports.draft import Draft, DraftLink, DraftRouter
from experiments.scenario.imports.source import Source, SourceOptions
from experiments.scenario.reading.files import read_bytes
from experiments.scenario.reading.limits import MAX_LINKS, MAX_ROUTERS
from experiments.scenario.topology_file import link_from_json

TIMEOUT_S = 30
_IGNORED = ("loss", "jitter")
_TC_DEFAULT_TIME_UNIT = "us"


def read(source: Source) -> Draft:
    draft = Draft(source.path)
    built = _build(draft, source)
    about = built["about"]  # Only a file from `topo convert` has it.
    draft.name, draft.taken = str(about.get("name", built["name"])), set(built["taken"])
    draft.description, draft.geographic = str(about.get("description", "")), False
    neighbours = defaultdict(list)
    for a, b, *_ in built["links"]:
        neighbours[a].append(b)
        neighbours[b].append(a)
    switches = {name for name, kind in built["nodes"].items() if kind == "switch"}
    # A host with several links, not all to switches, is a Linux router, whatever its class.
    hosts = {
        name
        for name, kind in built["nodes"].items()
        if kind == "host" and (len(neighbours[name]) < 2 or switches.issuperset(neighbours[name]))
    }
    for name in built["nodes"]:
        if name not in hosts:
            edge = not (hosts or about) or not hosts.isdisjoint(neighbours[name])
            with draft.reading(None, f"switch {name}"):
                draft.routers.append(_router(name, edge, built["routers"][name]))
    if not draft.routers:
        raise draft.error(None, f"{draft.name} has no switches, and those become the routers")
    between = [link for link in built["links"] if hosts.isdisjoint(link[:2])]
    for number, (a, b, there, back) in enumerate(between):
        with draft.reading(None, f"link {a} - {b}"):
            directions = _link(a, b, there), _link(b, a, back)
            if about or there["mplslab"]:
                directions = (_with_own_settings(*directions, there["mplslab"]), directions[1])
        if there == back or directions[0].attributes:
            draft.links.append(directions[0])
        else:
            draft.links += [replace(way, one_way=True, circuit=str(number)) for way in directions]
    if hosts and not (about and len(hosts) == sum(router.edge for router in draft.routers)):
        draft.notes.append(
            f"Left out {count(len(hosts), 'host')} and their links: "
            "a switch with any is an edge router, with one host of its own."
        )
    ends = [options for link in between for options in link[2:]]
    if ignored := [key for key in _IGNORED if any(options.get(key) for options in ends)]:
        draft.notes.append(f"Left out the links' {' and '.join(ignored)}.")
    return draft


def _router(name: str, edge: bool, own: dict[str, Any]) -> DraftRouter:
    position = None
    if (given := own.get("position")) is not None:
        if not isinstance(given, list) or len(given) != 2:
            raise ValueError("a position is two numbers")
        position = float(str(given[0])), float(str(given[1]))
    return DraftRouter(name, str(own.get("name", name)), position, edge)


def _with_own_settings(there: DraftLink, back: DraftLink, own: dict[str, Any]) -> DraftLink:
    """`own` has keys of `topo show --json`. The rate, delay and queue are still Mininet's."""

    def shaping(way: DraftLink) -> dict[str, Any]:
        capacity = round(way.capacity) if isinstance(way.capacity, float) else None
        delay = None if way.delay_s is None else round(1000 * way.delay_s, 6)
        return {"capacity_bps": capacity, "delay_ms": delay, "queue": way.queue}

    if not isinstance(own_back := own.get("back", {}), dict):
        raise ValueError("`back` must be a dict")
    described = own | shaping(there) | {"between": ["a", "b"], "back": own_back | shaping(back)}
    link = link_from_json(described)
    return replace(there, metric=link.metric, attributes=link)


def _link(a: str, b: str, options: dict[str, Any]) -> DraftLink:
    rate, delay, queue = (options.get(key) for key in ("bw", "delay", "max_queue_size"))
    return DraftLink(
        a,
        b,
        capacity=None if rate is None else values.number(rate) * 1e6,
        delay_s=None if delay is None else values.seconds(delay, _TC_DEFAULT_TIME_UNIT),
        queue=None if queue is None else round(values.number(queue)),
    )


def _build(draft: Draft, source: Source) -> dict[str, Any]:
    read_bytes(source.path)  # Checks the size, and gives the usual error if unreadable.
    job = {
        "path": str(source.path),
        "part": source.part,
        "words": source.words,
        "ours": list(SourceOptions.model_fields),
        "most": MAX_ROUTERS + 2 * MAX_LINKS,
    }
    script = str(resources.files(__package__) / "mininet_runner.py")
    try:
        done = subprocess.run(
            [sys.executable, "-B", script, json.dumps(job)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            timeout=TIMEOUT_S,
            check=False,
        )
        built: dict[str, Any] = json.loads(done.stdout)
    except subprocess.TimeoutExpired:
        raise draft.error(None, f"it had built no topology after {TIMEOUT_S} s") from None
    except ValueError:
        raise draft.error(None, f"running it ended with status {done.returncode}") from None
    if (choices := built.get("choices")) and source.part:
        raise draft.error(None, unknown("topology", source.part, choices))
    if choices:
        message = f"it has {', '.join(choices)}; choose one, as in {source.location}:{choices[0]}"
        raise draft.error(None, message)
    if "error" in built:
        raise draft.error(built["line"], built["error"])
    return built
