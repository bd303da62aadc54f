"""`up`: start a new lab, start the stored one again, or restart only its controller."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from controllers.errors import InputError, LabError, Refused
from controllers.lsp import Request
from controllers.policy import Reject
from controllers.te.reasons import explaining
from experiments.disk import is_full
from experiments.scenario.lsps import load_lsps
from experiments.scenario.networks import load_topology
from experiments.scenario.policies import requested_choice
from experiments.scenario.reading.fields import FieldError
from experiments.scenario.topology_file import topology_document
from mplslab.server import lab_daemon
from mplslab.server.changes import Changes
from mplslab.server.daemon import Startup
from mplslab.server.directory import LabDirectory
from mplslab.server.fec_allocator import FecAllocator
from mplslab.server.settings import NO_LSPS, Settings, application_path, default_policy, plain
from mplslab.server.store import Store
from testbed import backend

Serve = Callable[[LabDirectory, bool, Startup], None]
"""The controller's main function. Its second argument says whether the network is new."""
Stage = Callable[[str], None]
Given = Mapping[str, Any]

_DEFAULTS = {"dataplane": "openflow", "scale": 1.0, "php": True, "seed": 1, "vm": False}
_ASIDE = "aside.db"
_SETTING_NAMES = {
    "network": "topology",
    "php": "penultimate-hop popping",
    "transmission_time": "setting for transmission time",
    "ttl": "TTL model",
    "diffserv": "DiffServ mode",
    "explicit_null": "setting for explicit null",
}


def given_settings(topology: str | None, policy: str | None, **others: object) -> dict[str, Any]:
    """The options of `up` that are not None, as fields of `Settings`."""
    given = {key: value for key, value in others.items() if value is not None}
    if topology is not None:
        given["network"] = plain(topology_document(load_topology(topology)))
    if "controller" in given:
        given["controller"] = application_path(str(given["controller"]))
    if policy is not None:
        try:
            given["policy"] = plain(requested_choice(policy, []).written())
        except FieldError as error:
            raise InputError(f"--policy: {error}") from None
    return given


def up(
    directory: LabDirectory, given: Given, lsp_file: Path | None, serve: Serve, stage: Stage
) -> None:
    """A setting that is not `given` keeps its stored value, or in a new lab has its default."""
    try:
        with directory.starting():
            _up(directory, given, lsp_file, serve, stage)
    except OSError as error:
        if not is_full(error):
            raise
        raise LabError(
            f"cannot write the lab's files in {directory.path}: {error.strerror}"
        ) from None


def _up(
    directory: LabDirectory, given: Given, lsp_file: Path | None, serve: Serve, stage: Stage
) -> None:
    if directory.lab_daemon.pid() and directory.controller.pid():
        again = "; `controller restart` loads an edited application" * ("controller" in given)
        raise InputError(
            f"a lab is up already: `down` ends it, and `--lab NAME` starts another{again}"
        )
    if lsp_file and (directory.lab_daemon.pid() or "network" not in given):
        raise InputError(
            "a file of LSPs is for a new lab: `up` without it brings back the stored LSPs, "
            "and after `down`, `up TOPOLOGY --lsps FILE` starts afresh"
        )
    if directory.lab_daemon.pid():
        _change_settings(directory, given, ["port"])
        stage("restarting the controller")
        directory.controller.launch(partial(serve, directory, False), stage)
        return
    directory.controller.stop()
    with ExitStack() as undo:
        if "network" not in given:
            _start_stored(directory, given, stage, undo)
        else:
            _start_new(directory, given, lsp_file, stage, undo)
        directory.renew_token()
        stage("starting the controller")
        directory.controller.launch(partial(serve, directory, True), stage)
        undo.pop_all()
    if (aside := directory.path / _ASIDE).exists():
        _move(aside, directory.previous_state)


def _start_new(
    directory: LabDirectory, given: Given, lsp_file: Path | None, stage: Stage, undo: ExitStack
) -> None:
    """The last lab's state is replaced only when the new network is up, and a copy is kept."""
    settings = Settings(**{**_DEFAULTS, "policy": default_policy(), "port": None, **given})
    _check(settings)
    if lsp_file and settings.controller:
        raise InputError(f"--lsps is for the lab's own LSPs, and {NO_LSPS}")
    lsps = load_lsps(lsp_file, settings.topology) if lsp_file else ()
    draft = directory.path / "draft.db"
    undo.callback(draft.unlink, missing_ok=True)
    _write_first_state(draft, settings, lsps)
    _start_network(directory, settings, stage, undo)
    if directory.state.exists():
        _move(directory.state, directory.path / _ASIDE)
        undo.callback(_move, directory.path / _ASIDE, directory.state)
    _move(draft, directory.state)


def _start_stored(directory: LabDirectory, given: Given, stage: Stage, undo: ExitStack) -> None:
    if not directory.state.exists():
        raise InputError("there is no earlier lab to bring back; name a topology")
    with closing(Store(directory.state)) as store:
        stored = store.settings()
    undo.callback(_set_settings, directory, stored)
    changeable = ["dataplane", "vm", "port", *["controller"] * bool(stored.controller)]
    settings = _change_settings(directory, given, changeable)
    _start_network(directory, settings, stage, undo)


def _start_network(
    directory: LabDirectory, settings: Settings, stage: Stage, undo: ExitStack
) -> None:
    lab_daemon.start(directory.path, settings.config(), stage)
    undo.callback(directory.lab_daemon.stop)


def _change_settings(directory: LabDirectory, given: Given, changeable: Sequence[str]) -> Settings:
    with closing(Store(directory.state)) as store:
        stored = store.settings()
    settings = replace(stored, **given)
    if "policy" in given and settings.can_take_over(stored):
        changeable = [*changeable, "policy"]
        if settings.frr and directory.lab_daemon.pid() and settings.frr != stored.frr:
            raise InputError(
                "the routers still run FRRouting as the lab's earlier policy set it up: `up` alone "
                "restarts the controller, and after `down`, `up --policy` changes the policy"
            )
    for key, value in given.items():
        if key not in changeable and getattr(stored, key) != value:
            raise InputError(
                f"the lab was started with another {_SETTING_NAMES.get(key, key)}: `up` alone "
                "brings it back as it was, and after `down`, `up TOPOLOGY` starts a new one"
            )
    _check(settings)
    _set_settings(directory, settings)
    return settings


def _set_settings(directory: LabDirectory, settings: Settings) -> None:
    with closing(Store(directory.state)) as store:
        store.set_settings(settings)


def _check(settings: Settings) -> None:
    settings.check()
    backend.check_config(settings.config())


def _write_first_state(path: Path, settings: Settings, lsps: Sequence[Request]) -> None:
    changes = Changes()
    admission = changes.admission = settings.admission(changes)
    fecs = FecAllocator(admission)
    for lsp in lsps:
        with explaining(changes.reasons):
            outcome = fecs.allocate_for(lsp, partial(admission.add_lsp, lsp))
        if isinstance(outcome, Reject):
            raise Refused(
                f"LSP {lsp.name} was refused, so the lab was not started: {outcome.reason}"
            )
    path.unlink(missing_ok=True)
    with closing(Store(path, new=True)) as store:
        store.set_settings(settings)
        store.save(admission, changes)


def _move(source: Path, target: Path) -> None:
    """Move a database with its WAL, which has the last changes if the controller was killed."""
    for suffix in ("", "-wal", "-shm"):
        old, new = Path(f"{source}{suffix}"), Path(f"{target}{suffix}")
        if old.exists():
            old.replace(new)
        else:
            new.unlink(missing_ok=True)
