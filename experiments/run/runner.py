"""Make one policy's run of a scenario, on any dataplane."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from controllers.addressing import check_size
from controllers.dataplanes.kinds import dataplane_kind
from controllers.errors import InputError
from controllers.loading.spec import PolicySpec
from controllers.signalling.agents.policy import is_distributed
from experiments.progress import Observer
from experiments.run.faults import Abort, Keep
from experiments.run.results import Run
from experiments.run.simulation import simulate
from experiments.scenario.model import Scenario
from testbed.launch.footprint import Footprint
from testbed.sandbox.messages import Send

if TYPE_CHECKING:
    from testbed.launch.host import Venue


@dataclass(frozen=True)
class RunOptions:
    dataplane: str = "openflow"
    pcap: bool = False
    vm: bool = False
    virtual_time: bool = False

    def __post_init__(self) -> None:
        for flag in ("pcap", "vm", "virtual_time"):
            if self.simulated and getattr(self, flag):
                name = flag.replace("_", "-")
                raise InputError(f"--{name} is for real packets, and the sim dataplane sends none")

    @property
    def simulated(self) -> bool:
        return dataplane_kind(self.dataplane).simulated


@dataclass(frozen=True)
class Runner:
    """Makes any number of runs, one after another."""

    options: RunOptions
    venue: "Venue | None" = None

    def versions(self) -> dict[str, str | None]:
        """Those of the kernel and the programs that carry the packets."""
        return self.venue.versions() if self.venue else {}

    def run(
        self,
        scenario: Scenario,
        policy: PolicySpec,
        listener: Send = lambda message: None,
        abort: Abort | None = None,
        keep: Keep | None = None,
    ) -> Run:
        """`listener` gets progress and files. If the run fails, `keep` gets what was measured."""
        if self.venue is None:
            return simulate(scenario, policy, abort, keep)
        return self.venue.run(scenario, policy, self.options.pcap, listener, abort, keep)


@contextmanager
def open_runner(scenario: Scenario, options: RunOptions, observer: Observer) -> Iterator[Runner]:
    """Check that this machine can run the scenario, and start the sandbox or VM that it needs."""
    if options.simulated:
        yield Runner(options)
    else:
        with venue_for(scenario, options, observer) as venue:
            yield Runner(options, venue)


def venue_for(
    scenario: Scenario, options: RunOptions, observer: Observer
) -> "AbstractContextManager[Venue]":
    """A place to send the scenario's packets, if this machine has all that they take."""
    from testbed.launch.host import (
        memory_for,
        open_venue,  # Linux only, unlike the simulator.
    )
    from testbed.sandbox.machine import require_snmp

    check_size(scenario.topology)
    observer.stage("checking this machine")
    agents = any(map(is_distributed, scenario.policies))
    if snmp := agents or any(each.controls.measurement for each in scenario.policies):
        require_snmp()
    flows = sum(not flow.silent for flow in scenario.flows)
    generators = sum(not scenario.stream(flow).by_iperf for flow in scenario.flows)
    footprint = Footprint(scenario.topology, options.dataplane, flows, snmp, agents)
    return open_venue(
        options.dataplane,
        vm=options.vm,
        virtual_time=options.virtual_time,
        memory_mb=memory_for(scenario),
        stage=observer.stage,
        note=observer.note,
        footprint=replace(footprint, generators=generators),
    )
