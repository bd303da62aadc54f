"""LSPs and requests as rows of the stored state. These names and shapes are its format."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

from controllers.bookings import Booking
from controllers.broker import Broker
from controllers.lsp import Request, TrafficClass
from controllers.register import Admitted
from controllers.signalling import Labelling
from controllers.tables import Fec
from controllers.topology import Path, Topology

Row = Mapping[str, Any]

REQUEST_COLUMNS = """
    name TEXT PRIMARY KEY, source TEXT NOT NULL, destination TEXT NOT NULL,
    bandwidth_bps INTEGER NOT NULL, demand_bps INTEGER, minimum_bps INTEGER, class TEXT NOT NULL,
    priority INTEGER NOT NULL, hold_priority INTEGER, protect INTEGER NOT NULL,
    police INTEGER NOT NULL, explicit_path TEXT, pinned INTEGER NOT NULL, fec INTEGER,
    back_bps INTEGER, max_delay_s REAL, way_back INTEGER NOT NULL
"""


def lsp_row(broker: Broker, name: str) -> Row | None:
    engine = broker.engine
    if (record := engine.admitted.get(name)) is None:
        return None
    lsp, labelling = engine.ledger.lsps.get(name), engine.signalling.labelling(name)
    bypasses = [way and {"arcs": _arcs(way[0]), "labels": way[1]} for way in labelling.bypasses]
    return _request_row(record.request, broker.configured.get(name)) | {
        "role": record.role,
        "number": record.number,
        "stopped": record.stopped,
        "displaced": engine.is_displaced(name),
        "arcs": json.dumps(_arcs(lsp.path)) if lsp else None,
        "labels": json.dumps(labelling.labels),
        "bypasses": json.dumps(bypasses),
    }


def booking_row(broker: Broker, name: str) -> Row | None:
    if name not in broker.bookings:
        return None
    booking = broker.bookings[name]
    return _request_row(booking.request, booking.fec) | {"lsps": json.dumps(booking.legs)}


def restore(broker: Broker, lsps: Sequence[Row], requests: Sequence[Row]) -> None:
    """Fill an empty broker."""
    topology, configured = broker.engine.topology, {}
    for row in lsps:
        record = Admitted(_request(row), row["role"], row["number"], bool(row["stopped"]))
        path = _path(topology, json.loads(row["arcs"])) if row["arcs"] else None
        bypasses = tuple(
            way and (_path(topology, way["arcs"]), tuple(way["labels"]))
            for way in json.loads(row["bypasses"])
        )
        labelling = Labelling(tuple(json.loads(row["labels"])), bypasses)
        broker.engine.restore(record, path, labelling, bool(row["displaced"]))
        if record.role == "configured":
            configured[row["name"]] = _fec(row)
    bookings = [Booking(_request(r), _fec(r), tuple(json.loads(r["lsps"]))) for r in requests]
    broker.recall(configured, bookings)


def _request_row(request: Request, fec: Fec | None) -> dict[str, Any]:
    return {
        "name": request.name,
        "source": request.source,
        "destination": request.destination,
        "bandwidth_bps": request.bandwidth_bps,
        "demand_bps": request.demand_bps,
        "minimum_bps": request.minimum_bps,
        "class": request.traffic_class.value,
        "priority": request.priority,
        "hold_priority": request.hold_priority,
        "protect": request.protect,
        "police": request.police,
        "explicit_path": request.explicit_path and json.dumps(request.explicit_path),
        "pinned": request.pinned,
        "fec": fec and fec.number,
        "back_bps": request.back_bps,
        "max_delay_s": request.max_delay_s,
        "way_back": request.returning,
    }


def _request(row: Row) -> Request:
    return Request(
        name=row["name"],
        source=row["source"],
        destination=row["destination"],
        bandwidth_bps=row["bandwidth_bps"],
        demand_bps=row["demand_bps"],
        minimum_bps=row["minimum_bps"],
        traffic_class=TrafficClass(row["class"]),
        priority=row["priority"],
        hold_priority=row["hold_priority"],
        protect=bool(row["protect"]),
        police=bool(row["police"]),
        explicit_path=row["explicit_path"] and tuple(json.loads(row["explicit_path"])),
        pinned=bool(row["pinned"]),
        back_bps=row["back_bps"],
        max_delay_s=row["max_delay_s"],
        returning=bool(row["way_back"]),
    )


def _fec(row: Row) -> Fec:
    return Fec(row["destination"], row["fec"])


def _arcs(path: Path) -> list[int]:
    return [arc.index for arc in path]


def _path(topology: Topology, indices: list[int]) -> Path:
    return Path(tuple(topology.arcs[index] for index in indices))
