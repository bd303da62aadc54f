"""What every route is given."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query, Request

from controllers.errors import InputError, unknown
from experiments.scenario.reading.names import tidy_name
from mplslab.server.controller import Controller
from mplslab.server.home import Home


class NotFoundError(InputError):
    """The address names something that the lab does not have."""


@dataclass(frozen=True)
class Served:
    """`end` takes the whole lab down."""

    controller: Controller
    home: Home
    end: Callable[[], None]


async def _served(request: Request) -> Served:
    served: Served = request.app.state.served
    return served


async def _controller(request: Request) -> Controller:
    return (await _served(request)).controller


TheLab = Annotated[Served, Depends(_served)]
TheController = Annotated[Controller, Depends(_controller)]
WhatIf = Annotated[bool, Query(description="Try it on a copy of the state, and change nothing")]


def known(kind: str, name: str, names: Collection[str]) -> str:
    if (name := tidy_name(name)) not in names:
        raise NotFoundError(unknown(kind, name, names))
    return name
