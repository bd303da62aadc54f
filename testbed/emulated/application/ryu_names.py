"""Let code that was written for Ryu run on os-ken, which is Ryu under another name.

`ryu.X` becomes the very module `os_ken.X`. A second copy would have event classes of its own, which
os-ken would never send.
"""

import importlib
import sys
import threading
from collections.abc import Callable
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

import os_ken
from os_ken import exception
from os_ken.base import app_manager
from os_ken.lib import hub

_LAST_RYU = 4, 34
_STAND_INS = {"os_ken.app.simple_switch_13": f"{__package__}.learning_switch"}
_LONGEST_HOLD_S = 2.0
"""An application may wait for its own thread while it starts."""


class _Aliases(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        # `from ryu.app import x` asks for os_ken.app.x, since that is the package's own name.
        is_sample = name.startswith("os_ken.app.") and name.split(".")[2] != "ofctl"
        if is_sample and name not in _STAND_INS:
            raise ImportError(
                f"os-ken has no ryu.{name.partition('.')[2]}. Of ryu.app, the lab has "
                "simple_switch_13 and ofctl, and no web server"
            )
        return ModuleSpec(name, self) if is_sample or name.partition(".")[0] == "ryu" else None

    def exec_module(self, module: ModuleType) -> None:
        real = os_ken_name(module.__name__)
        sys.modules[module.__name__] = importlib.import_module(_STAND_INS.get(real, real))


def os_ken_name(name: str) -> str:
    first, dot, rest = name.partition(".")
    return f"os_ken{dot}{rest}" if first == "ryu" else name


def install(started: threading.Event) -> None:
    """Call it before the application loads, and set `started` once its `__init__` has run."""
    sys.meta_path.insert(0, _Aliases())
    app_manager.RyuApp = app_manager.OSKenApp
    exception.RyuException = exception.OSKenException
    os_ken.version_info, os_ken.version = _LAST_RYU, ".".join(map(str, _LAST_RYU))
    _imitate_green_threads(started)


def _imitate_green_threads(started: threading.Event) -> None:
    """Ryu's threads run one at a time, each until it waits. os-ken's are those of the system."""

    class Thread(hub.HubThread):  # type: ignore[misc]
        def __init__(self, *arguments: Any) -> None:
            super().__init__(*arguments)
            self.killed = threading.Event()

        def run(self) -> None:
            started.wait(_LONGEST_HOLD_S)  # `__init__` often spawns before it sets attributes.
            super().run()

        def cancel(self) -> None:
            self.killed.set()

        kill = cancel

    def sleep(seconds: float = 0) -> None:
        """A thread that was killed ends here."""
        thread = threading.current_thread()
        if (thread.killed if isinstance(thread, Thread) else threading.Event()).wait(seconds):
            raise hub.TaskExit
        yield_processor(0)

    yield_processor: Callable[[float], None] = hub.sleep
    hub.HubThread, hub.sleep = Thread, sleep
    hub.Event = threading.Event  # os-ken's ignores a time-out, and so would send LLDP only once.
    hub.patch = lambda **modules: None
    sys.setswitchinterval(0.5)
