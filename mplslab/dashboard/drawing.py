"""Where the page draws each router and link: as on the maps of a report."""

from typing import Any

from controllers.topology import Link, Router, Topology
from experiments.report.layout import lay_out


def drawing(shown: dict[str, Any]) -> dict[str, Any]:
    """The API's topology, with each router's `at` and each link's `bend` if it can be drawn."""
    routers = [
        Router(each["name"], each["edge"], each["position"] and tuple(each["position"]))
        for each in shown["routers"]
    ]
    links = [Link(tuple(each["between"])) for each in shown["links"]]
    if layout := lay_out(Topology(shown["name"], routers, links)):
        for router in shown["routers"]:
            point = layout.points[router["name"]]
            router["at"] = {"x": point.real, "y": point.imag}
        for index, link in enumerate(shown["links"]):
            link["bend"] = layout.curve(index, link["between"][0]).bend
    return shown | {"drawn": layout is not None}
