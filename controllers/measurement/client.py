"""Read the routers' octet counters, with pysnmp over SNMPv3."""

import socket
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pysnmp.carrier.asyncio.dgram.udp import UdpAsyncioTransport
from pysnmp.entity import config
from pysnmp.entity.engine import SnmpEngine
from pysnmp.entity.rfc3413.cmdgen import CommandGenerator
from pysnmp.proto import errind
from pysnmp.proto.api import v2c

from controllers.measurement.counters import CounterSample, OctetCount

LIFETIME_S = 240.0
"""How long to use one client.

After 300 s, pysnmp forgets each agent's clock after every answer, and so needs two exchanges for
each request.
"""

_TIMEOUT_S = 5
_ENGINE_BOOTS = (1, 3, 6, 1, 6, 3, 10, 2, 1, 2, 0)
_UP_TIME = (1, 3, 6, 1, 2, 1, 1, 3, 0)
_HC_OUT_OCTETS = (1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 10)
_DISCONTINUITY_TIME = (1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 19)
_WIDTHS = {v2c.Counter32.tagSet: 32, v2c.Counter64.tagSet: 64}

Receive = Callable[[str, CounterSample | None], None]


@dataclass(frozen=True)
class SnmpTarget:
    """An agent, a UDP socket that reaches it, and the ifIndex of each interface to ask about."""

    channel: socket.socket
    address: tuple[str, int]
    interfaces: Sequence[int]


class SnmpClient:
    """Create it in a running event loop. `receive` gets each target's name and answer.

    An error gives None as the answer, and a request that times out gives nothing. The keys are
    master keys, for HMAC-SHA-256 and AES-128.
    """

    def __init__(
        self,
        targets: Mapping[str, SnmpTarget],
        user: str,
        authentication_key: bytes,
        privacy_key: bytes,
        receive: Receive,
    ) -> None:
        self._receive = receive
        self._engine = engine = SnmpEngine()
        self._generator = CommandGenerator()
        self._requests: dict[str, tuple[str, Any]] = {}
        config.add_v3_user(
            engine,
            user,
            config.USM_AUTH_HMAC192_SHA256,
            authentication_key,
            config.USM_PRIV_CFB128_AES,
            privacy_key,
            authKeyType=config.USM_KEY_TYPE_MASTER,
            privKeyType=config.USM_KEY_TYPE_MASTER,
        )
        config.add_target_parameters(engine, user, user, "authPriv")
        for number, (name, target) in enumerate(targets.items(), start=1):
            # The agents all have the same address, so each gets its own transport domain.
            domain, alias = (*config.SNMP_UDP_DOMAIN, number), f"agent{number}"
            transport = UdpAsyncioTransport().open_server_mode(sock=target.channel.dup())
            config.add_transport(engine, domain, transport)
            config.add_target_address(
                engine, alias, domain, target.address, user, 100 * _TIMEOUT_S, retryCount=0
            )
            self._requests[name] = alias, _request(target.interfaces)

    def ask(self, name: str) -> None:
        alias, request = self._requests[name]
        self._generator.send_pdu(self._engine, alias, None, "", request, self._answered, name)

    def close(self) -> None:
        self._engine.close_dispatcher()

    def _answered(self, _: object, __: object, fault: object, response: Any, name: str) -> None:
        if not isinstance(fault, errind.RequestTimedOut):
            self._receive(name, None if fault else _sample(response))


def _request(interfaces: Sequence[int]) -> Any:
    """Built once and sent in every round. The SNMPv3 message ID matches it with its answer."""
    columns = (_HC_OUT_OCTETS, _DISCONTINUITY_TIME)
    names = [_ENGINE_BOOTS, _UP_TIME, *((*c, index) for index in interfaces for c in columns)]
    request = v2c.GetRequestPDU()
    v2c.apiPDU.set_defaults(request)
    v2c.apiPDU.set_varbinds(request, [(name, v2c.null) for name in names])
    return request


def _sample(response: Any) -> CounterSample | None:
    if v2c.apiPDU.get_error_status(response):
        return None
    boots, ticks, *rest = (value for _, value in v2c.apiPDU.get_varbinds(response))
    if not (isinstance(boots, v2c.Integer) and isinstance(ticks, v2c.TimeTicks)):
        return None
    return CounterSample(int(boots), int(ticks), tuple(map(_count, rest[::2], rest[1::2])))


def _count(octets: Any, discontinuity: Any) -> OctetCount | None:
    if octets.tagSet not in _WIDTHS:
        return None
    since = int(discontinuity) if isinstance(discontinuity, v2c.TimeTicks) else 0
    return OctetCount(int(octets), _WIDTHS[octets.tagSet], since)
