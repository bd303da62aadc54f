"""The route for the control chart of a link's measured load."""

from typing import Annotated

from fastapi import APIRouter, Query
from pydantic import Field

from controllers.measurement.charts import Design, Kind
from controllers.measurement.detectors import Judged
from mplslab.server.api.context import NotFoundError, TheController
from mplslab.server.api.replies import Reply
from mplslab.server.history import KEPT_READINGS

router = APIRouter(tags=["Links"])


class ChartPoint(Reply):
    """Shares of the capacity. While the limits are being learned, there is only the `mean`."""

    time: float = Field(description="Seconds since 1970")
    mean: float
    value: float | None = Field(default=None, description="The mean, or the moving average")
    center: float | None = None
    lower: float | None = None
    upper: float | None = None
    signal: str | None = Field(default=None, description="The rule that the point breaks")


class Chart(Reply):
    source: str
    destination: str
    kind: Kind
    subgroup: int
    baseline: int
    by_policy: bool = Field(description="Whether the policy keeps this chart, and acts on it")
    threshold: float | None = Field(description="The load above which it does")
    simulated: bool
    points: list[ChartPoint]


@router.get("/links/{link}/chart")
def link_chart(
    controller: TheController,
    link: int,
    back: Annotated[bool, Query(description="From the link's second router to its first")] = False,
    kind: Annotated[Kind | None, Query(description="Without it, the policy's own if any")] = None,
    subgroup: Annotated[int, Query(ge=1, le=25, description="Goes with `kind`")] = 2,
    limit: Annotated[int, Query(ge=1, le=KEPT_READINGS)] = 60,
) -> Chart:
    """The latest points for one direction. Links are numbered as in `GET /links`."""
    topology = controller.settings.topology
    if not 1 <= link <= len(topology.links):
        raise NotFoundError(f"there is no link {link}; the last is {len(topology.links)}")
    arc, design = topology.arcs[2 * (link - 1) + back], Design(kind or "xbar", subgroup)
    with controller.looking():
        own = None if kind else controller.history.of_policy(arc)
        design, threshold, series = own or (design, None, controller.history.chart(arc, design))
    return Chart(
        source=arc.source,
        destination=arc.target,
        kind=design.kind,
        subgroup=design.subgroup,
        baseline=design.baseline,
        by_policy=own is not None,
        threshold=threshold,
        simulated=controller.settings.dataplane == "sim",
        points=[_point(*each) for each in series[-limit:]],
    )


def _point(time: float, judged: Judged) -> ChartPoint:
    if (point := judged.point) is None:
        return ChartPoint(time=time, mean=judged.mean)
    return ChartPoint(
        time=time,
        mean=point.mean,
        value=point.value,
        center=point.center,
        lower=point.lower,
        upper=point.upper,
        signal=point.rule,
    )
