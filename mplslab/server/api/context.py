"""What the routes share: access to the lab, common parameters, and the look-up of names."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Annotated

from fastapi import Depends, Query, Request

from controllers.errors import InputError, unknown
from experiments.scenario.reading.names import tidy_name
from mplslab.server.controller import Controller
from mplslab.server.directory import LabDirectory


class NotFoundError(InputError):
    """The URL names something that the lab does not have."""


@dataclass(frozen=True)
class LabContext:
    """Calling `end` stops the whole lab."""

    controller: Controller
    directory: LabDirectory
    end: Callable[[], None]
    version: str


async def _lab(request: Request) -> LabContext:
    lab: LabContext = request.app.state.lab
    return lab


async def _controller(request: Request) -> Controller:
    return (await _lab(request)).controller


LabParam = Annotated[LabContext, Depends(_lab)]
ControllerParam = Annotated[Controller, Depends(_controller)]
WhatIf = Annotated[bool, Query(description="Try it on a copy of the state, and change nothing")]


def known(kind: str, name: str, names: Collection[str]) -> str:
    if (name := tidy_name(name)) not in names:
        raise NotFoundError(unknown(kind, name, names))
    return name
