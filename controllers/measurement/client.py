"""Ask the routers' agents for their octet counters, with pysnmp over SNMPv3."""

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

from controllers.measurement.counters import Count, Sample
from controllers.measurement.keys import USER, Keys

LIFETIME_S = 240.0
"""When to replace a client. From 300 s on, pysnmp forgets each agent's clock after every answer,
and so needs two exchanges for each request."""

_TIMEOUT_S = 5
_ENGINE_BOOTS = (1, 3, 6, 1, 6, 3, 10, 2, 1, 2, 0)
_UP_TIME = (1, 3, 6, 1, 2, 1, 1, 3, 0)
_HC_OUT_OCTETS = (1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 10)
_DISCONTINUITY_TIME = (1, 3, 6, 1, 2, 1, 31, 1, 1, 1, 19)
_WIDTHS = {v2c.Counter32.tagSet: 32, v2c.Counter64.tagSet: 64}

Receive = Callable[[str, Sample | None], None]


@dataclass(frozen=True)
class Target:
    """An agent, a UDP socket that reaches it, and the ifIndex of each interface to ask about."""

    channel: socket.socket
    address: tuple[str, int]
    interfaces: Sequence[int]


class Client:
    """It lives in a running event loop. `receive` gets each answer, with its target's name.

    A refusal comes as None, and a request that times out yields nothing.
    """

    def __init__(self, targets: Mapping[str, Target], keys: Keys, receive: Receive) -> None:
        self._receive = receive
        self._engine = engine = SnmpEngine()
        self._generator = CommandGenerator()
        self._requests: dict[str, tuple[str, Any]] = {}
        config.add_v3_user(
            engine,
            USER,
            config.USM_AUTH_HMAC192_SHA256,
            keys.authentication,
            config.USM_PRIV_CFB128_AES,
            keys.privacy,
            authKeyType=config.USM_KEY_TYPE_MASTER,
            privKeyType=config.USM_KEY_TYPE_MASTER,
        )
        config.add_target_parameters(engine, USER, USER, "authPriv")
        for number, (name, target) in enumerate(targets.items(), start=1):
            # The agents share an address, so a transport domain each is what tells them apart.
            domain, alias = (*config.SNMP_UDP_DOMAIN, number), f"agent{number}"
            transport = UdpAsyncioTransport().open_server_mode(sock=target.channel.dup())
            config.add_transport(engine, domain, transport)
            config.add_target_address(
                engine, alias, domain, target.address, USER, 100 * _TIMEOUT_S, retryCount=0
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
    """It is built once and sent every round: the message's own ID pairs it with its answer."""
    columns = (_HC_OUT_OCTETS, _DISCONTINUITY_TIME)
    names = [_ENGINE_BOOTS, _UP_TIME, *((*c, index) for index in interfaces for c in columns)]
    request = v2c.GetRequestPDU()
    v2c.apiPDU.set_defaults(request)
    v2c.apiPDU.set_varbinds(request, [(name, v2c.null) for name in names])
    return request


def _sample(response: Any) -> Sample | None:
    if v2c.apiPDU.get_error_status(response):
        return None
    boots, ticks, *rest = (value for _, value in v2c.apiPDU.get_varbinds(response))
    if not (isinstance(boots, v2c.Integer) and isinstance(ticks, v2c.TimeTicks)):
        return None
    return Sample(int(boots), int(ticks), tuple(map(_count, rest[::2], rest[1::2])))


def _count(octets: Any, discontinuity: Any) -> Count | None:
    if octets.tagSet not in _WIDTHS:
        return None
    since = int(discontinuity) if isinstance(discontinuity, v2c.TimeTicks) else 0
    return Count(int(octets), _WIDTHS[octets.tagSet], since)
