"""Make one policy's run of a scenario, on any dataplane."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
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
    from testbed.launch.host import BackendHost

_VM_MEMORY_MB = 2560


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
    """Makes any number of runs, one after another. The sim dataplane needs no `host`."""

    options: RunOptions
    host: "BackendHost | None" = None

    def versions(self) -> dict[str, str | None]:
        """The versions of the kernel and of the programs that carry the packets."""
        return self.host.versions() if self.host else {}

    def run(
        self,
        scenario: Scenario,
        policy: PolicySpec,
        listener: Send = lambda message: None,
        abort: Abort | None = None,
        keep: Keep | None = None,
    ) -> Run:
        """`listener` gets progress and files. If the run fails, `keep` gets what was measured."""
        if self.host is None:
            return simulate(scenario, policy, abort, keep)
        from experiments.run.emulation import run_on_host  # Linux only.

        return run_on_host(self.host, scenario, policy, self.options.pcap, listener, abort, keep)


@contextmanager
def open_runner(
    scenario: Scenario | None,
    options: RunOptions,
    observer: Observer,
    vm_memory_mb: int = _VM_MEMORY_MB,
) -> Iterator[Runner]:
    """Check that this machine can run the scenario, and start the sandbox or VM that it needs.

    A caller that does not know its scenarios yet gives None, and the VM gets `vm_memory_mb`.
    """
    if options.simulated:
        yield Runner(options)
        return
    from testbed.launch.host import open_host  # Linux only.
    from testbed.sandbox.machine import require_snmp

    footprint = None
    if scenario:
        check_size(scenario.topology)
        observer.stage("checking this machine")
        footprint, vm_memory_mb = _footprint(scenario, options.dataplane), _vm_memory_mb(scenario)
        if footprint.snmp:
            require_snmp()
    with open_host(
        options.dataplane,
        vm=options.vm,
        virtual_time=options.virtual_time,
        memory_mb=vm_memory_mb,
        stage=observer.stage,
        note=observer.note,
        footprint=footprint,
    ) as host:
        yield Runner(options, host)


def _footprint(scenario: Scenario, dataplane: str) -> Footprint:
    agents = any(map(is_distributed, scenario.policies))
    return Footprint(
        scenario.topology,
        dataplane,
        flows=sum(not flow.silent for flow in scenario.flows),
        snmp=agents or any(each.controls.measurement for each in scenario.policies),
        agents=agents,
        generators=sum(not scenario.stream(flow).by_iperf for flow in scenario.flows),
    )


def _vm_memory_mb(scenario: Scenario) -> int:
    """This is an upper limit: the host provides only the memory that the guest touches."""
    flows = sum(4 if scenario.stream(flow).by_iperf else 16 for flow in scenario.flows)
    return 2048 + 24 * len(scenario.topology.routers) + flows
