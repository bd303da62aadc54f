"""Poll every arc's octet counter and queues in the background."""

import asyncio
import contextlib
import gc
import random
import socket
import threading
import time
from collections import deque
from dataclasses import replace

from controllers import addressing
from controllers.errors import InputError, LabError
from controllers.measurement.client import LIFETIME_S, SnmpClient, SnmpTarget
from controllers.measurement.counters import CounterSample, PollingRounds, Reading
from testbed.emulated.network.link_counters import QueuePoller
from testbed.emulated.network.mininet_network import LabNetwork
from testbed.emulated.snmp.agents import SnmpAgents
from testbed.emulated.snmp.configuration import ADDRESS, USER

SHORTEST_INTERVAL_S = 0.1
"""An agent's clock counts hundredths of a second, so a rate is then accurate to 10%."""

_KEPT_READINGS = 600
_FIRST_TIMEOUT_S = 5.0
_MAX_TIMEOUT_S = 2.0
_CLOSING_S = 0.01
_SAMPLE_GAP_S, _SAMPLING_SHARE, _FEWEST_SAMPLES = 0.01, 0.03, 10
"""Busy queues are looked at this often, unless that takes more than this share of a processor.
Even then, a round has about this many samples."""


class SnmpPoller:
    """Takes a reading every `interval_s`, and keeps the last 600 until `take` is called."""

    def __init__(self, network: LabNetwork, agents: SnmpAgents, interval_s: float) -> None:
        if not interval_s >= SHORTEST_INTERVAL_S:
            raise InputError(f"the polling interval must be at least {SHORTEST_INTERVAL_S:g} s")
        self._network = network
        self._keys = agents.keys
        self._interval_s = interval_s
        self._timeout_s = min(interval_s / 2, _MAX_TIMEOUT_S)
        self._began = 0.0
        self._rounds = PollingRounds(network.topology, network.scale)
        self._readings: deque[Reading] = deque(maxlen=_KEPT_READINGS)
        self._thread = threading.Thread(target=self._run, name="snmp", daemon=True)
        self._started = threading.Event()
        self._complete = asyncio.Event()
        self._failure: Exception | None = None

    def start(self, wait: bool = True) -> None:
        self._thread.start()
        if wait:
            self.await_first_round()

    def await_first_round(self) -> None:
        """Return once the counters have been read for the first time, which yields no reading."""
        self._started.wait()
        self._check()

    def take(self) -> list[Reading]:
        """The readings since the last call, oldest first."""
        self._check()
        return [self._readings.popleft() for _ in range(len(self._readings))]

    def stop(self) -> None:
        if self._thread.is_alive():
            with contextlib.suppress(RuntimeError):  # The loop has just ended.
                self._task.get_loop().call_soon_threadsafe(self._task.cancel)
            self._thread.join()

    def _check(self) -> None:
        if self._failure:
            raise LabError(f"SNMP polling has failed: {self._failure!r}") from self._failure

    def _run(self) -> None:
        try:
            with contextlib.suppress(asyncio.CancelledError), contextlib.ExitStack() as stack:
                targets = {name: self._target(name, stack) for name in self._rounds.routers}
                self._queues = stack.enter_context(contextlib.closing(QueuePoller(self._network)))
                asyncio.run(self._poll(targets))
        except Exception as error:
            self._failure = error
        finally:
            self._started.set()

    def _target(self, router: str, stack: contextlib.ExitStack) -> SnmpTarget:
        channel = self._network.routers[router].open_socket(socket.AF_INET, socket.SOCK_DGRAM)
        stack.enter_context(channel).bind((ADDRESS[0], 0))
        arcs = self._network.topology.arcs_from[router]
        return SnmpTarget(channel, ADDRESS, [addressing.ifindex(arc) for arc in arcs])

    async def _poll(self, targets: dict[str, SnmpTarget]) -> None:
        task = asyncio.current_task()
        assert task
        self._task = task
        while True:
            await self._poll_with_new_client(targets)
            await asyncio.sleep(_CLOSING_S)
            gc.collect()  # An old client leaves megabytes of cycles, which Python seldom collects.

    async def _poll_with_new_client(self, targets: dict[str, SnmpTarget]) -> None:
        keys = self._keys
        client = SnmpClient(targets, USER, keys.authentication, keys.privacy, self._receive)
        with contextlib.closing(client):
            wait_s = _MAX_TIMEOUT_S  # A new client must first discover the agents.
            if not self._started.is_set():
                await self._round(client, _FIRST_TIMEOUT_S)
                self._queues.read(self._interval_s)
                self._started.set()
                self._began, wait_s = time.monotonic(), self._timeout_s
            replace_at = time.monotonic() + LIFETIME_S
            while True:
                await self._sample_queues(self._began + self._interval_s)
                before, self._began = self._began, time.monotonic()
                queues = self._queues.read(self._began - before)
                self._rounds.begin_next()
                await self._round(client, wait_s)
                reading = self._rounds.reading(self._began - before)
                self._readings.append(replace(reading, queues=queues))
                wait_s = self._timeout_s
                if self._began + self._interval_s > replace_at:
                    return

    async def _sample_queues(self, until: float) -> None:
        """The gaps vary. Even ones would always meet a constant flow at the same few phases."""
        gap_s, vary = _SAMPLE_GAP_S, random.Random()
        while self._queues.is_busy and until - time.monotonic() > 2 * gap_s:
            await asyncio.sleep(gap_s * vary.uniform(0.5, 1.5))
            began = time.thread_time()
            self._queues.sample()
            affordable_s = (time.thread_time() - began) / _SAMPLING_SHARE
            gap_s = min(max(_SAMPLE_GAP_S, affordable_s), self._interval_s / _FEWEST_SAMPLES)
        await asyncio.sleep(until - time.monotonic())

    async def _round(self, client: SnmpClient, timeout_s: float) -> None:
        self._complete.clear()
        for router in self._rounds.routers:
            client.ask(router)
        with contextlib.suppress(asyncio.TimeoutError):
            await asyncio.wait_for(self._complete.wait(), timeout_s)

    def _receive(self, router: str, sample: CounterSample | None) -> None:
        self._rounds.record(router, sample)
        if self._rounds.complete:
            self._complete.set()
