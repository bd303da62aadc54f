"""A script that builds the `Topo` of a file as `mn --custom` would, and prints it as JSON.

It starts no network. It imports nothing of ours, since its `sys.path` starts at the user's folder.
"""

import inspect
import json
import os
import runpy
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

_MODULE = "custom"
_OURS = "mplslab"
"""The option in which `topo convert` keeps what Mininet has no use for."""


class _MininetCreated(BaseException):
    """Stops the file when it creates a `Mininet`. `topo` is what the file passed, if anything."""

    def __init__(self, topo: object) -> None:
        self.topo = topo


def _stop(self: object, topo: object = None, *args: object, **settings: object) -> None:
    raise _MininetCreated(topo)


def _describe(job: dict[str, Any]) -> dict[str, Any]:
    from mininet.net import Mininet
    from mininet.topo import Topo

    Mininet.__init__ = _stop
    taken: list[str] = []
    try:
        names = runpy.run_path(job["path"], run_name=_MODULE)
        classes = {
            name: each
            for name, each in names.items()
            if inspect.isclass(each) and issubclass(each, Topo) and each.__module__ == _MODULE
        }
        listed = {str(name): each for name, each in dict(names.get("topos", {})).items()}
        leaves = {name: each for name, each in classes.items() if not each.__subclasses__()}
        factories = classes | listed if job["part"] else listed or leaves
        if not factories:
            raise LookupError("it has no `topos` and no subclass of Mininet's Topo")
        name = job["part"] or next(iter(factories))
        if name not in factories or (len(factories) > 1 and not job["part"]):
            return {"choices": list(factories)}
        topo = _make(factories[name], job["words"], job["ours"], taken)
    except _MininetCreated as created:
        topo, name = created.topo, type(created.topo).__name__
        if topo is None:
            raise LookupError("it adds nodes to a running Mininet; put them in a Topo") from None
    if not isinstance(topo, Topo):
        raise LookupError(f"{name} gives a {type(topo).__name__}, and not a Topo")
    nodes = {str(node): _kind(topo, node) for node in topo.nodes(sort=False)}
    links = [(str(a), str(b), options) for a, b, options in topo.links(withInfo=True)]
    if len(nodes) + len(links) > job["most"]:
        raise LookupError(f"it has more than {job['most']:,} nodes and links")
    if about := _ours(getattr(topo, _OURS, None)):  # Mininet lists links by node.
        links.sort(key=lambda link: link[2]["port1"])
    return {
        "name": name,
        "taken": taken,
        "nodes": nodes,
        "links": [(a, b, _end(own, "params1"), _end(own, "params2")) for a, b, own in links],
        "about": about,
        "routers": {str(n): _ours(topo.nodeInfo(n).get(_OURS)) for n in topo.nodes(sort=False)},
    }


def _make(
    factory: Callable[..., object], words: list[str], ours: list[str], taken: list[str]
) -> Any:
    """Call the factory. It gets one of our own options only if it has a parameter of that name."""
    from mininet.util import makeNumeric

    parameters: set[str] = set()
    for function in (factory, getattr(factory, "build", factory)):
        with suppress(TypeError, ValueError):
            parameters |= set(inspect.signature(function).parameters)
    ordered, named = [], {}
    for word in words:
        key, equals, value = map(str.strip, word.partition("="))
        if not equals:
            ordered.append(makeNumeric(word))
        elif key in parameters or key not in ours:
            named[key] = makeNumeric(value)
        else:
            continue
        taken.append(word)
    return factory(*ordered, **named)


def _kind(topo: Any, node: str) -> str:
    if topo.isSwitch(node):
        return "switch"
    own_class = getattr(topo.nodeInfo(node).get("cls"), "__name__", "")
    return "router" if "router" in own_class.lower() else "host"


def _end(options: dict[str, Any], own: str) -> dict[str, object]:
    """The options of one interface. As in Mininet, the link's options override them."""
    both = {**(options.get(own) or {}), **options}
    return {str(key): _plain(value) for key, value in both.items()} | {
        _OURS: _ours(both.get(_OURS))
    }


def _ours(value: object) -> Any:
    return json.loads(json.dumps(value, default=str)) if isinstance(value, dict) else {}


def _plain(value: object) -> object:
    return value if isinstance(value, int | float | None) else str(value)


def _failure(error: BaseException, path: str) -> dict[str, Any]:
    frames = traceback.extract_tb(error.__traceback__)
    line = next((frame.lineno for frame in reversed(frames) if frame.filename == path), None)
    message = f"{type(error).__name__}: {error}"
    if isinstance(error, SyntaxError) and error.filename == path:
        line, message = error.lineno, f"not valid Python 3: {error.msg}"
    elif type(error) is LookupError:
        message = str(error)
    elif isinstance(error, ImportError) and error.name == "mininet":
        message = "reading it needs Mininet, which is for Linux; `topo convert` it there"
    elif isinstance(error, TypeError) and "argument" in message:
        message += f"; arguments follow the name, as in {Path(path).name},4 or ...,k=4"
    return {"error": message, "line": line}


def main() -> None:
    job = json.loads(sys.argv[1])
    sys.argv, sys.path[0] = [job["path"]], str(Path(job["path"]).absolute().parent)
    with os.fdopen(os.dup(1), "w") as answer:
        os.dup2(2, 1)  # Keep what the file prints out of the JSON.
        try:
            described = _describe(job)
        except (Exception, SystemExit) as error:
            described = _failure(error, job["path"])
        json.dump(described, answer)


if __name__ == "__main__":
    main()
