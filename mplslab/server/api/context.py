"""What the routes share: access to the lab, common parameters, and the look-up of names."""

from collections.abc import Awaitable, Callable, Collection
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, ParamSpec, TypeVar

from fastapi import Depends, Query, Request
from fastapi.concurrency import run_in_threadpool

from controllers.errors import InputError, unknown
from experiments.scenario.reading.names import tidy_name
from mplslab.server.controller import Controller
from mplslab.server.directory import LabDirectory

P = ParamSpec("P")
R = TypeVar("R")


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


def in_worker_thread(route: Callable[P, R]) -> Callable[P, Awaitable[R]]:
    """For a route that must be quick. FastAPI would use a thread again, to check the reply."""

    @wraps(route)
    async def run(*arguments: P.args, **keywords: P.kwargs) -> R:
        return await run_in_threadpool(route, *arguments, **keywords)

    return run


def known(kind: str, name: str, names: Collection[str]) -> str:
    if (name := tidy_name(name)) not in names:
        raise NotFoundError(unknown(kind, name, names))
    return name
