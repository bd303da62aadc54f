"""A net-snmp agent for each router, on the loopback of the router's own namespace."""

import shlex
import subprocess
import threading
from pathlib import Path

from controllers.errors import LabError
from controllers.tables import MplsConfig
from testbed.emulated.network.mininet_network import LabNetwork, in_parallel
from testbed.emulated.snmp import configuration
from testbed.emulated.snmp.configuration import SnmpKeys
from testbed.emulated.snmp.publisher import MibPublisher
from testbed.emulated.snmp.records import POLICY_AGENT
from testbed.sandbox import commands, machine
from testbed.sandbox.commands import python_command
from testbed.sandbox.worker import SCRATCH

FOLDER = SCRATCH / "snmp"
_CLIENT = FOLDER / "client"
_DATABASE = FOLDER / "records.db"
_RESPONDER = FOLDER / "responder.sh"
_READY = b"NET-SNMP version"


class SnmpAgents:
    """Any thread may call any method. The agents report real rates, after `scale` is applied.

    Their MPLS tables show what `mibs` has been told.
    """

    def __init__(
        self,
        network: LabNetwork,
        dataplane: str,
        mpls: MplsConfig | None = None,
        owner: int = POLICY_AGENT,
    ) -> None:
        self.keys = SnmpKeys()
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self._network = network
        self._dataplane = dataplane
        self._lock = threading.RLock()
        FOLDER.mkdir(mode=0o700)
        self.mibs = MibPublisher(
            _DATABASE, network.topology, network.scale, mpls or MplsConfig(), owner
        )

    def start(self) -> None:
        """Return once every agent answers. The routers must be running."""
        machine.require_snmp()
        configuration.prepare(_CLIENT, "snmp.conf", configuration.client(self.keys))
        _RESPONDER.write_text(_responder_script(self._dataplane))
        topology = self._network.topology
        for router, number in topology.numbers.items():
            responder = f"/bin/sh {_RESPONDER} {number}"
            lines = configuration.agent(topology, router, self._network.scale, self.keys, responder)
            configuration.prepare(self._folder(router), "snmpd.conf", lines)
        with self._lock:
            in_parallel(self._launch, topology.routers)

    def environment(self) -> dict[str, str]:
        """With these variables, net-snmp's tools in a router need only `localhost` and an OID."""
        return configuration.environment(_CLIENT)

    def dead(self) -> list[str]:
        with self._lock:
            return [name for name, agent in self.processes.items() if agent.poll() is not None]

    def revive(self) -> list[str]:
        """Restart the agents that have died, and name their routers."""
        with self._lock:
            dead = self.dead()
            in_parallel(self._launch, dead)
        return dead

    def _folder(self, router: str) -> Path:
        return FOLDER / f"r{self._network.topology.numbers[router]}"

    def _launch(self, router: str) -> None:
        node, folder = self._network.routers[router], self._folder(router)
        log = folder / "snmpd.log"
        command = ["snmpd", "-f", "-Le", "-I", configuration.MODULES]
        process = self.processes[router] = node.spawn(
            command, log, variables=configuration.environment(folder)
        )
        what = f"snmpd of router {router}"
        commands.await_daemon(process, lambda: _READY in log.read_bytes(), what, log)
        no_cache = [configuration.INTERFACE_CACHE_TIMEOUT, "i", "0"]
        try:
            node.run(["snmpset", configuration.ADDRESS[0], *no_cache], self.environment())
        except commands.CommandError as error:
            process.kill()  # Its counters would be stale, and `revive` can try again.
            process.wait()
            raise LabError(f"{what} does not answer: {error}") from None


def _responder_script(dataplane: str) -> str:
    """snmpd splits a command at every space and has no quoting, so it is given a script."""
    code = "from testbed.emulated.snmp.responder import main; main(*sys.argv[1:])"
    command = shlex.join([*python_command(code, site=False), str(_DATABASE), dataplane])
    return f'exec {command} "$1" 2>"{FOLDER}/r$1/responder.log"\n'
