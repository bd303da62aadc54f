"""Start the agents' processes, give them orders, and gather their reports."""

import pickle
import select
import subprocess
import threading
from collections import Counter
from collections.abc import Mapping
from functools import partial

from controllers.dataplanes.base import PATIENCE_S
from controllers.errors import LabError
from controllers.signalling.agents.agent import AgentConfig
from controllers.signalling.agents.messages import ETHERTYPE
from controllers.signalling.agents.orders import Order, Report, Started
from controllers.signalling.agents.transport import Counts, Cursor, ReportLog
from testbed.emulated.agents import process
from testbed.emulated.agents.process import RESTART_S, Posting
from testbed.emulated.network import shaping
from testbed.emulated.network.mininet_network import LabNetwork, in_parallel
from testbed.emulated.snmp.configuration import ADDRESS
from testbed.sandbox import commands
from testbed.sandbox.client import python_command
from testbed.sandbox.worker import SCRATCH

LOG = SCRATCH / "agents.log"


class AgentHost:
    """`snmp` is the environment in which net-snmp's tools reach a router's snmpd."""

    def __init__(self, network: LabNetwork, config: AgentConfig, snmp: Mapping[str, str]) -> None:
        self._boots: dict[str, int] = {}
        self._network = network
        self._config = config
        self._snmp = dict(snmp)
        self._orders = {router: process.pair() for router in network.routers}
        self._outbox, self._inbox = process.pair()
        self._log = ReportLog()
        self._counts: Counts = Counter()
        self._turn = threading.Lock()
        self._stopped = False
        for sending, _ in self._orders.values():
            sending.settimeout(PATIENCE_S)

    def start(self) -> None:
        """Return once every agent has read its router. The SNMP agents must be running."""
        in_parallel(self._let_past_queues, self._network.routers)
        self._launch()
        threading.Thread(target=self._gather, name="agents", daemon=True).start()
        try:
            for router in self._network.routers:
                commands.wait_until(partial(self._has_started, router), f"the agent of {router}")
        except LabError as error:
            raise LabError(f"{error}: {LOG.read_text(errors='replace')[-2000:]}") from None

    def stop(self) -> None:
        with self._turn:
            self._stopped = True
            self._supervisor.kill()
            self._supervisor.wait()

    def order_agent(self, router: str, order: Order) -> None:
        try:
            process.send(self._orders[router][0], order)
        except OSError as error:
            raise LabError(f"the agent of {router} takes no orders: {error}") from None

    def agent_reports(self, cursor: Cursor, wait_s: float) -> tuple[Cursor, list[Report]]:
        return self._log.after(cursor, wait_s)

    def agent_counts(self) -> Counts:
        with self._turn:
            return Counter(self._counts)

    def _has_started(self, router: str) -> bool:
        return router in self._boots

    def _let_past_queues(self, router: str) -> None:
        """HTB sends the class 1:0 at once, so no traffic can starve the agents' frames."""
        lines = [
            f"filter add dev {shaping.device(arc)} parent 1: prio 3 protocol {ETHERTYPE:#x} "
            "u32 match u32 0 0 flowid 1:0"
            for arc in self._network.topology.arcs_from[router]
        ]
        self._network.routers[router].batch("tc", lines)

    def _launch(self) -> None:
        postings = [
            Posting(
                self._config,
                router,
                self._boots.get(router, -1) + 1,
                node.pid,
                self._orders[router][1].fileno(),
                self._outbox.fileno(),
                self._snmp,
                ADDRESS[0],
            )
            for router, node in self._network.routers.items()
        ]
        with LOG.open("ab") as log:
            self._supervisor = subprocess.Popen(
                python_command(
                    "from testbed.emulated.agents.process import main; main()", site=False
                ),
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                pass_fds=[self._outbox.fileno(), *(posting.orders for posting in postings)],
            )
        assert self._supervisor.stdin
        with self._supervisor.stdin as pipe:
            pickle.dump(postings, pipe)

    def _gather(self) -> None:
        while True:
            if select.select([self._inbox], [], [], RESTART_S)[0]:
                reports, sent = process.receive(self._inbox)
                with self._turn:
                    self._counts.update(sent)
                self._log.add(reports)
                self._boots |= {r.router: r.boot for r in reports if isinstance(r, Started)}
                continue
            with self._turn:
                if self._stopped:
                    return
                if self._supervisor.poll() is not None:  # The agents have gone with it.
                    self._launch()
