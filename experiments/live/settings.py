"""What a live lab was started with, in the plain form in which it is stored."""

import json
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from controllers.bookings import Listener
from controllers.broker import Broker
from controllers.dataplanes.sim import SimDataplane
from controllers.errors import InputError
from controllers.policies.loading import PolicySpec
from controllers.topology import Topology
from experiments.files.document import Document
from experiments.files.fields import FieldError
from experiments.files.policy_choice import read_choice
from experiments.files.topology_file import parse_topology, slow_link
from experiments.live.rig import Blueprint

_IDLE_POLL_S = 2.0
"""For the table of links, where the policy measures nothing."""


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

    @cached_property
    def topology(self) -> Topology:
        return parse_topology(Document(Path("the lab's topology"), self.network, {}))

    @cached_property
    def spec(self) -> PolicySpec:
        try:
            return read_choice(self.policy, Path()).load()
        except FieldError as error:
            raise InputError(str(error)) from None

    def check(self) -> None:
        if not 1 <= self.scale < math.inf:
            raise InputError(f"the scale must be at least 1, not {self.scale:g}")
        if fault := slow_link(self.topology, self.scale):
            raise InputError(fault)
        if self.port is not None and not 0 < self.port < 65536:
            raise InputError(f"a port is from 1 to 65535, not {self.port}")

    def blueprint(self) -> Blueprint:
        controls = self.spec.controls
        poll_s = controls.measurement.interval_s if controls.measurement else _IDLE_POLL_S
        limits = controls.classes
        return Blueprint(self.topology, self.dataplane, self.scale, limits, poll_s, self.vm)

    def broker(self, listener: Listener) -> Broker:
        """An empty one, whose tables are in memory until it is given a dataplane."""
        return Broker(
            self.topology,
            self.spec,
            SimDataplane(),
            seed=self.seed,
            php=self.php,
            scale=self.scale,
            listener=listener,
        )


def plain(document: dict[str, Any]) -> dict[str, Any]:
    """As it comes back from storage, so that the two can be compared."""
    stored: dict[str, Any] = json.loads(json.dumps(document))
    return stored
