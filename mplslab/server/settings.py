"""The settings that a live lab was started with, as the JSON values that are stored."""

import ast
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from controllers.dataplanes.kinds import DataplaneKind, dataplane_kind
from controllers.dataplanes.sim import SimDataplane
from controllers.errors import InputError
from controllers.frr import FrrConfig
from controllers.loading.spec import PolicySpec, is_file
from controllers.policy import Policy
from controllers.signalling.base import agent_config
from controllers.signalling.frr import check_frr, frr_config
from controllers.tables import DiffServ, MplsConfig, TtlModel
from controllers.te.admission import AdmissionControl
from controllers.te.notifications import Listener
from controllers.topology import Topology
from experiments.scenario.policies import READERS, read_choice, requested_choice
from experiments.scenario.reading.document import Document
from experiments.scenario.reading.fields import FieldError
from experiments.scenario.reading.files import read_bytes
from experiments.scenario.topology_file import parse_topology, slow_link
from testbed.backend import BackendConfig

NO_LSPS = "under --controller the lab sets up none: your application writes all the rules"

_IDLE_POLL_S = 2.0
"""How often links are polled if the policy measures nothing. `link list` still shows loads."""
_ROUTERS_PER_IDLE_POLL = 256
"""A larger lab is polled less often, since pysnmp takes over a millisecond for each router."""


@dataclass(frozen=True)
class Settings:
    """`network` is a topology file's content, and `policy` an entry of a scenario's `policies`."""

    network: dict[str, Any]
    policy: dict[str, Any]
    dataplane: str
    scale: float
    php: bool
    seed: int
    vm: bool
    port: int | None
    transmission_time: bool = True
    ttl: TtlModel = "short-pipe"
    diffserv: DiffServ = "l-lsp"
    explicit_null: bool = False
    controller: str | None = None
    """The full path of a user's OpenFlow application, which then programs the routers."""

    @cached_property
    def topology(self) -> Topology:
        return parse_topology(Document(Path("the lab's topology"), self.network, {}))

    @cached_property
    def spec(self) -> PolicySpec:
        try:
            return read_choice(self.policy, Path()).load()
        except FieldError as error:
            raise InputError(str(error)) from None

    @cached_property
    def frr(self) -> FrrConfig | None:
        return frr_config(self.spec)

    @property
    def dataplane_kind(self) -> DataplaneKind:
        return dataplane_kind(self.dataplane)

    @property
    def mpls(self) -> MplsConfig:
        return self.dataplane_kind.limit(MplsConfig(self.ttl, self.diffserv, self.explicit_null))

    def check(self) -> None:
        if self.controller:
            self._check_own_controller()
        self.mpls.check(self.php)
        check_frr(self.spec, self.topology, self.dataplane, self.php)
        if not 1 <= self.scale < math.inf:
            raise InputError(f"the scale must be at least 1, not {self.scale:g}")
        if fault := slow_link(self.topology, self.scale):
            raise InputError(fault)
        if not 0 <= (self.port or 0) < 65536:
            raise InputError(f"a port is from 1 to 65535, or 0 for none, not {self.port}")

    def _check_own_controller(self) -> None:
        if not self.dataplane_kind.open_vswitch:
            raise InputError(
                f"--controller needs OpenFlow switches, and the {self.dataplane} dataplane has "
                "none; use --dataplane openflow"
            )
        for option, given in {
            "--policy": self.policy != plain(default_policy()),
            "--no-php": not self.php,
            "--explicit-null": self.explicit_null,
            "--ttl": self.ttl != Settings.ttl,
        }.items():
            if given:
                raise InputError(f"{option} is for the lab's own LSPs, and {NO_LSPS}")

    def can_take_over(self, earlier: "Settings") -> bool:
        """Whether this policy can continue with the LSPs and the queues of an earlier policy."""
        if is_file(earlier.policy["name"]):  # Do not load the file: it may be gone or broken.
            options = {key: value for key, value in earlier.policy.items() if key in READERS}
            earlier = replace(earlier, policy={"name": "cspf", **options})
        same_forwarding = self.spec.create().labelled == earlier.spec.create().labelled
        ours, theirs = (each.config().agents for each in (self, earlier))
        same_agents = all(
            getattr(ours, key, None) == getattr(theirs, key, None) for key in ("scheme", "overbook")
        )
        return same_forwarding and same_agents and self.spec.controls == earlier.spec.controls

    def config(self) -> BackendConfig:
        controls = self.spec.controls
        idle_s = _IDLE_POLL_S * math.ceil(len(self.topology.routers) / _ROUTERS_PER_IDLE_POLL)
        poll_s = controls.measurement.interval_s if controls.measurement else idle_s
        agents = agent_config(self.topology, self.spec, self.php, self.scale, self.mpls)
        return BackendConfig(
            self.topology,
            self.dataplane,
            self.scale,
            controls.classes,
            poll_s,
            self.vm,
            agents,
            self.transmission_time,
            self.mpls,
            frr=self.frr,
            own_controller=self.controller is not None,
        )

    def admission(self, listener: Listener, policy: Policy | None = None) -> AdmissionControl:
        """New, empty admission control. Its tables stay in memory until it gets a dataplane."""
        return AdmissionControl(
            self.topology,
            self.spec,
            SimDataplane(self.mpls),
            seed=self.seed,
            php=self.php,
            scale=self.scale,
            mpls=self.mpls,
            listener=listener,
            instance=policy,
        )


def default_policy() -> dict[str, Any]:
    return requested_choice("cspf", []).written()


def application_path(file: str) -> str:
    """The full path of an application, if it is Python. This runs none of it."""
    path = Path(file)
    if path.suffix != ".py":
        raise InputError(f"an application is a Python file, whose name ends in .py, not {file!r}")
    try:
        ast.parse(read_bytes(path), file)
    except SyntaxError as error:
        line = f":{error.lineno}" * bool(error.lineno)
        raise InputError(f"{path.name}{line}: {type(error).__name__}: {error.msg}") from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise InputError(f"{path.name}: it is not Python: {error}") from None
    return str(path.absolute())


def plain(document: dict[str, Any]) -> dict[str, Any]:
    """The document after a round trip through JSON, so that it compares equal to a stored one."""
    stored: dict[str, Any] = json.loads(json.dumps(document))
    return stored
