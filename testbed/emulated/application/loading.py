"""Load a user's file, and start its application and those that it needs, as ryu-manager does."""

import importlib
import inspect
import sys
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from os_ken import cfg, utils
from os_ken.base import app_manager
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto import ofproto_protocol, ofproto_v1_3

from controllers.errors import InputError
from testbed.emulated.application import green_threads, ryu_names

_DISCOVERY = "os_ken.topology.switches"


class UnusableError(InputError):
    """The file runs, but has no application for these switches. The text starts with its place."""


def start_applications(file: Path) -> list[Any]:
    required = [OFPHandler.__module__]
    ryu_names.install()
    green_threads.install()
    # os-ken's own looks for the importer in the call stack, where it would find `ryu_names`.
    app_manager.require_app = lambda name, api_style=False: required.append(name)
    utils.import_module = importlib.import_module  # os-ken's own first tries the name as a path.
    OFPHandler.start = app_manager.OSKenApp.start  # Its own would listen on TCP.
    ofproto_protocol.set_app_supported_versions([ofproto_v1_3.OFP_VERSION])

    name, manager = _import(file), app_manager.AppManager.get_instance()
    if (own := manager.load_app(name)) is None:
        raise UnusableError(f"{file.name}: it has no class that extends app_manager.RyuApp")
    _check_version(own, file)
    manager.load_apps([name, *map(ryu_names.os_ken_name, required)])
    if _DISCOVERY in sys.modules:
        cfg.CONF.set_default("observe_links", True)
    manager.instantiate_apps(**manager.create_contexts())
    green_threads.Thread.may_run.set()
    return list(manager.applications.values())


def _import(file: Path) -> str:
    name = file.stem if file.stem.isidentifier() and file.stem != "ryu" else "application"
    while name in sys.modules:
        name += "_"
    sys.path.append(str(file.parent))
    sys.argv = [str(file)]
    spec = spec_from_file_location(name, file)
    assert spec and spec.loader
    sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[name])
    return name


def _check_version(application: Any, file: Path) -> None:
    versions = application.OFP_VERSIONS
    if versions is None or ofproto_v1_3.OFP_VERSION in versions:
        return
    owner = next(each for each in application.__mro__ if "OFP_VERSIONS" in vars(each))
    lines, first = inspect.getsourcelines(owner)
    line = next((n for n, text in enumerate(lines, first) if "OFP_VERSIONS" in text), first)
    asked = " or ".join(f"1.{version - 1}" for version in versions) or "in no version"
    raise UnusableError(
        f"{Path(inspect.getfile(owner)).name}:{line}: the application speaks OpenFlow {asked}, and "
        "the switches speak only 1.3; write it with ofproto_v1_3"
    )
