"""The keeper's own process: it brings the network up, and serves it until one of them ends."""

import time
from pathlib import Path

from experiments.live import keeper, sockets
from experiments.live.detached import Startup
from experiments.live.door import Door, KeptRig
from experiments.live.rig import Blueprint


def keep(startup: Startup, folder: Path, blueprint: Blueprint) -> None:
    address = keeper.daemon(folder).file("sock")

    def serve(rig: KeptRig) -> None:
        Door(sockets.listen(address), rig)
        startup.ready()

    try:
        if blueprint.dataplane == "sim":
            from experiments.live.simulated import SimulatedRig

            serve(SimulatedRig(blueprint))
            while True:
                time.sleep(1)  # A signal that goes to another thread is acted on when this wakes.
    finally:
        address.unlink(missing_ok=True)
