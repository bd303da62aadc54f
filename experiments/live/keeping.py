"""The keeper's own process: it brings the network up, and serves it until one of them ends."""

import time
from collections.abc import Callable
from pathlib import Path

from experiments.footprint import Footprint
from experiments.live import checks, keeper, sockets
from experiments.live.detached import Startup, log
from experiments.live.door import Door, KeptRig
from experiments.live.remote import JobRig
from experiments.live.rig import Blueprint
from testbed import machine
from testbed.live.calls import Caller, Reply
from testbed.messages import Progress


def keep(startup: Startup, folder: Path, blueprint: Blueprint) -> None:
    checks.check_blueprint(blueprint)
    address = keeper.daemon(folder).file("sock")

    def serve(rig: KeptRig) -> None:
        Door(sockets.listen(address), rig)
        startup.ready()

    try:
        if blueprint.dataplane == "sim":
            _keep_simulated(blueprint, serve)
        else:
            _keep_emulated(blueprint, serve, startup.stage)
    finally:
        address.unlink(missing_ok=True)


def _keep_simulated(blueprint: Blueprint, serve: Callable[[KeptRig], None]) -> None:
    from experiments.live.simulated import SimulatedRig

    serve(SimulatedRig(blueprint))
    while True:
        time.sleep(1)  # A signal that goes to another thread is acted on when this wakes.


def _keep_emulated(
    blueprint: Blueprint, serve: Callable[[KeptRig], None], stage: Callable[[str], None]
) -> None:
    machine.require_programs(blueprint.dataplane)
    machine.require_snmp()
    from experiments.live.job import live  # Linux only, unlike the simulator.
    from experiments.venue import live_memory_for, open_venue
    from testbed import routers

    stage("checking this machine")
    with open_venue(
        blueprint.dataplane,
        vm=blueprint.vm,
        virtual_time=False,
        memory_mb=live_memory_for(blueprint.topology),
        stage=stage,
        note=log.info,
        footprint=Footprint(
            blueprint.topology,
            blueprint.dataplane,
            snmp=True,
            agents=bool(blueprint.agents),
            live=True,
        ),
    ) as venue:
        caller = Caller(venue.sandbox.tell)

        def listen(message: Reply | Progress | None) -> None:
            if isinstance(message, Reply):
                caller.take(message)
            elif message:
                stage(message.stage)
            else:
                serve(JobRig(caller, venue.notes()))

        start = routers.starter(blueprint.dataplane)
        stage("loading the lab")
        venue.sandbox.call(live, blueprint, start, venue.features.netem, listener=listen)
