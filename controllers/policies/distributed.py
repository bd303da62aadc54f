"""A policy whose decisions are made by an agent at each router. See docs/agents.md."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from controllers.agents.charter import Scheme
from controllers.lsp import Request
from controllers.network import Network
from controllers.policies.base import Decision, Policy
from controllers.units import format_time, parse_time

T = TypeVar("T")

_SHORTEST_REFRESH_S = 0.1


def option(name: str, read: Callable[[str], T], text: str) -> T:
    try:
        return read(text)
    except ValueError as error:
        raise ValueError(f"`{name}`: {error}") from None


@dataclass
class Distributed(Policy):
    refresh: str = "5s"
    idle: str = "60s"

    def __post_init__(self) -> None:
        if self.scheme().refresh_s < _SHORTEST_REFRESH_S:
            raise ValueError(f"`refresh` must be at least {format_time(_SHORTEST_REFRESH_S)}")

    @abstractmethod
    def scheme(self) -> Scheme: ...

    def place(self, network: Network, request: Request) -> Decision:
        raise ValueError("its agents decide, so it cannot serve as another policy's routing scheme")

    def _times(self) -> tuple[float, float]:
        return option("refresh", parse_time, self.refresh), option("idle", parse_time, self.idle)
