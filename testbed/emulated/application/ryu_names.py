"""Let code that was written for Ryu run on os-ken, which is Ryu under another name.

`ryu.X` becomes the very module `os_ken.X`. A second copy would have event classes of its own, which
os-ken would never send.
"""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

import os_ken
from os_ken import exception
from os_ken.base import app_manager
from os_ken.lib import ofctl_string

_LAST_RYU = 4, 34
_STAND_INS = {"os_ken.app.simple_switch_13": f"{__package__}.learning_switch"}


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


def install() -> None:
    sys.meta_path.insert(0, _Aliases())
    app_manager.RyuApp = app_manager.OSKenApp
    exception.RyuException = exception.OSKenException
    ofctl_string.nxm_field_name_to_ryu = ofctl_string.nxm_field_name_to_os_ken
    ofctl_string.ofp_ofctl_field_name_to_ryu = ofctl_string.ofp_ofctl_field_name_to_os_ken
    os_ken.version_info, os_ken.version = _LAST_RYU, ".".join(map(str, _LAST_RYU))
