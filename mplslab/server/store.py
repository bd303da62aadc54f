"""A live lab's state in SQLite. Each operation is one transaction, so it survives a kill.

The table names, the column names and the JSON in the columns are the format of state.db.
"""

import json
import pathlib
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import MISSING, asdict, fields
from typing import Any

from controllers.errors import InputError, LabError
from controllers.lsp import AutoBandwidth, Constraints, Request, TrafficClass
from controllers.signalling.orders import Labelling
from controllers.tables import Classifier, Fec
from controllers.te.admission import AdmissionControl
from controllers.te.lsp_database import LspRecord
from controllers.te.requests import CarriedRequest
from controllers.ted import Metrics
from controllers.topology import Path, Topology
from experiments.run.message_log import Message
from mplslab.server import message_table
from mplslab.server.changes import Changes, LabEvent
from mplslab.server.settings import Settings

Row = Mapping[str, Any]

_REQUEST_COLUMNS = """
    name TEXT PRIMARY KEY, source TEXT NOT NULL, destination TEXT NOT NULL,
    bandwidth_bps INTEGER NOT NULL, demand_bps INTEGER, minimum_bps INTEGER, class TEXT NOT NULL,
    priority INTEGER NOT NULL, hold_priority INTEGER, protect INTEGER NOT NULL,
    police INTEGER NOT NULL, explicit_path TEXT, pinned INTEGER NOT NULL, fec INTEGER,
    back_bps INTEGER, max_delay_s REAL, way_back INTEGER NOT NULL, constraints TEXT
"""

FORMAT = 2
KEPT_EVENTS = 10_000

_APPLICATION_ID = int.from_bytes(b"MPLS", "big")
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE lab (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE lsps (
        {_REQUEST_COLUMNS}, role TEXT NOT NULL, number INTEGER NOT NULL,
        stopped INTEGER NOT NULL, arcs TEXT, labels TEXT NOT NULL, bypasses TEXT NOT NULL,
        displaced INTEGER NOT NULL, standby TEXT, backup_arcs TEXT
    );
    CREATE TABLE requests ({_REQUEST_COLUMNS}, lsps TEXT NOT NULL);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL,
        name TEXT, path TEXT, why TEXT NOT NULL
    );
"""
_MIGRATIONS = {
    1: """
        ALTER TABLE lsps ADD COLUMN constraints TEXT;
        ALTER TABLE lsps ADD COLUMN standby TEXT;
        ALTER TABLE lsps ADD COLUMN backup_arcs TEXT;
        ALTER TABLE requests ADD COLUMN constraints TEXT;
    """
}
"""For each earlier format, the statements that turn it into the next."""

_IN_JSON: dict[str, Callable[[Any], object]] = {
    "protection": str,
    "protect_bandwidth": bool,
    "include": frozenset,
    "exclude": frozenset,
    "via": tuple,
    "match": lambda stored: Classifier(*stored),
    "load_share": int,
    "auto_bandwidth": lambda stored: AutoBandwidth(**stored),
}
"""The constraints that have no column of their own, and how each is read from `constraints`."""
_UNCONSTRAINED = Constraints()


class Store:
    """Not thread-safe: the controller calls it only while it holds its lock."""

    def __init__(self, path: pathlib.Path, new: bool = False) -> None:
        self._path = path
        self._stored_metrics: object = None
        with self._reporting_errors("open"):
            address = f"{path.absolute().as_uri()}?mode={'rwc' if new else 'rw'}"
            self._db = sqlite3.connect(address, uri=True, check_same_thread=False)
            self._db.row_factory = sqlite3.Row
            if new:
                self._db.executescript(_SCHEMA)
            self._check_format()
            self._db.executescript(message_table.SCHEMA)
            # Do not wait for the disk. A power cut may lose the last changes, but not the file.
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")

    def close(self) -> None:
        self._db.close()

    def settings(self) -> Settings:
        """A setting that an earlier version did not store has its default."""
        with self._reporting_errors("read"):
            stored = {key for (key,) in self._db.execute("SELECT key FROM lab")}
            keys = [f.name for f in fields(Settings) if f.name in stored or f.default is MISSING]
            return Settings(**{key: self._get(key) for key in keys})

    def set_settings(self, settings: Settings) -> None:
        with self._reporting_errors("write"), self._db:
            for each in fields(Settings):
                self._set(each.name, getattr(settings, each.name))

    def tables(self) -> str | None:
        """The text of the hand-written label tables, if any are loaded."""
        with self._reporting_errors("read"), suppress(KeyError):
            text: str | None = self._get("tables")
            return text
        return None

    def set_tables(self, text: str | None) -> None:
        with self._reporting_errors("write"), self._db:
            self._set("tables", text)

    def load(self, admission: AdmissionControl) -> None:
        """Put the stored LSPs and requests into an empty `admission`."""
        with self._reporting_errors("read"):
            admission.engine.ted.failed_links = frozenset(self._get("failed_links"))
            with suppress(KeyError):  # No metric has been changed.
                admission.engine.ted.set_metrics([Metrics(*each) for each in self._get("metrics")])
            self._stored_metrics = admission.engine.ted.metrics
            lsps, requests = (
                self._db.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall()
                for table in ("lsps", "requests")
            )
            cursor = None
            with suppress(KeyError):  # No report of the routers has been stored.
                cursor = tuple(self._get("agent_reports"))
            if self._db.execute("SELECT 1 FROM lab WHERE key = 'signalling'").fetchone():
                admission.signalling.recall(self._get("signalling"))
            admission.signalling.read_routers(cursor)
            _restore(admission, lsps, requests, cursor)

    def save(self, admission: AdmissionControl, changes: Changes) -> None:
        with self._reporting_errors("write"), self._db:
            self._set("failed_links", sorted(admission.engine.ted.failed_links))
            if (metrics := admission.engine.ted.metrics) is not self._stored_metrics:
                self._set("metrics", metrics)
                self._stored_metrics = metrics
            if cursor := admission.signalling.cursor:
                self._set("agent_reports", cursor)
            if memory := admission.signalling.memory:
                self._set("signalling", memory)
            for name in changes.lsps:
                self._put("lsps", name, _lsp_row(admission, name))
            for name in changes.requests:
                self._put("requests", name, _request_row(admission, name))
            self._db.executemany(
                "INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                [
                    (e.time, e.kind, e.what, e.name, json.dumps(e.path), e.why)
                    for e in changes.events
                ],
            )
            self._db.execute(
                "DELETE FROM events WHERE id <= (SELECT max(id) FROM events) - ?", [KEPT_EVENTS]
            )
            if changes.messages:
                message_table.add(self._db, changes.messages)

    def messages(self, lsp: str) -> list[Message]:
        with self._reporting_errors("read"):
            return message_table.of_lsp(self._db, lsp)

    def events(self, most: int, name: str | None = None) -> list[LabEvent]:
        """The latest events, oldest first."""
        with self._reporting_errors("read"):
            found = self._db.execute(
                "SELECT * FROM events WHERE :name IS NULL OR name = :name "
                "ORDER BY id DESC LIMIT :most",
                {"name": name, "most": most},
            )
            return [
                LabEvent(kind, what, name, tuple(json.loads(path) or ()) or None, why, time)
                for _, time, kind, what, name, path, why in reversed(found.fetchall())
            ]

    def _check_format(self) -> None:
        if self._db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise InputError(f"{self._path} is not the state of a lab")
        if (version := self._db.execute("PRAGMA user_version").fetchone()[0]) > FORMAT:
            raise InputError(
                f"{self._path} has format {version}, from a later version of mplslab; "
                f"this one reads up to {FORMAT}"
            )
        for earlier in range(version, FORMAT):
            steps = f"{_MIGRATIONS[earlier]} PRAGMA user_version = {earlier + 1};"
            self._db.executescript(f"BEGIN; {steps} COMMIT;")

    def _get(self, key: str) -> Any:
        row = self._db.execute("SELECT value FROM lab WHERE key = ?", [key]).fetchone()
        if row is None:
            raise KeyError(key)
        return json.loads(row[0])

    def _set(self, key: str, value: object) -> None:
        self._db.execute("INSERT OR REPLACE INTO lab VALUES (?, ?)", [key, json.dumps(value)])

    def _put(self, table: str, name: str, row: Row | None) -> None:
        if row is None:
            self._db.execute(f"DELETE FROM {table} WHERE name = ?", [name])
            return
        columns, values = ", ".join(row), ", ".join(f":{column}" for column in row)
        self._db.execute(
            f"INSERT INTO {table} ({columns}) VALUES ({values}) "
            f"ON CONFLICT (name) DO UPDATE SET ({columns}) = ({values})",
            row,
        )

    @contextmanager
    def _reporting_errors(self, verb: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise LabError(f"cannot {verb} the lab's state in {self._path}: {error}") from None
        except (LookupError, TypeError, ValueError) as error:
            raise LabError(f"the lab's state in {self._path} is damaged: {error!r}") from None


def _lsp_row(admission: AdmissionControl, name: str) -> Row | None:
    engine = admission.engine
    if (record := engine.admitted.get(name)) is None:
        return None
    lsp, labelling = engine.ted.lsps.get(name), engine.signalling.labelling(name)
    return _common_columns(record.request, admission.configured.get(name)) | {
        "role": record.role,
        "number": record.number,
        "stopped": record.stopped,
        "displaced": engine.is_displaced(name),
        "arcs": json.dumps(_arcs(lsp.path)) if lsp else None,
        "labels": json.dumps(labelling.labels),
        "bypasses": json.dumps(list(map(_backup_json, labelling.bypasses))),
        "standby": json.dumps(_backup_json(labelling.standby)),
        "backup_arcs": json.dumps([arc.index for arc in labelling.reserved]),
    }


def _backup_json(way: tuple[Path, tuple[int, ...]] | None) -> Row | None:
    return {"arcs": _arcs(way[0]), "labels": way[1]} if way else None


def _backup(topology: Topology, way: Row | None) -> tuple[Path, tuple[int, ...]] | None:
    return (_path(topology, way["arcs"]), tuple(way["labels"])) if way else None


def _request_row(admission: AdmissionControl, name: str) -> Row | None:
    if name not in admission.requests:
        return None
    carried = admission.requests[name]
    return _common_columns(carried.request, carried.fec) | {"lsps": json.dumps(carried.lsps)}


def _restore(
    admission: AdmissionControl,
    lsps: Sequence[Row],
    requests: Sequence[Row],
    cursor: tuple[str, int] | None,
) -> None:
    topology, configured = admission.engine.topology, {}
    for row in lsps:
        record = LspRecord(_request(row), row["role"], row["number"], bool(row["stopped"]))
        path = _path(topology, json.loads(row["arcs"])) if row["arcs"] else None
        labelling = Labelling(
            tuple(json.loads(row["labels"])),
            tuple(_backup(topology, way) for way in json.loads(row["bypasses"])),
            _backup(topology, json.loads(row["standby"] or "null")),
            _path(topology, json.loads(row["backup_arcs"] or "[]")).arcs,
        )
        admission.engine.restore(record, path, labelling, bool(row["displaced"]))
        if record.role == "configured":
            configured[row["name"]] = _fec(row)
    carried = [CarriedRequest(_request(r), _fec(r), tuple(json.loads(r["lsps"]))) for r in requests]
    admission.restore(configured, carried, cursor)


def _common_columns(request: Request, fec: Fec | None) -> dict[str, Any]:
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
        "constraints": _constraints_json(request.constraints),
    }


def _constraints_json(given: Constraints) -> str | None:
    def plain(value: Any) -> object:
        return sorted(value) if isinstance(value, frozenset) else asdict(value)

    values = ((key, getattr(given, key)) for key in _IN_JSON)
    stored = {key: value for key, value in values if value != getattr(_UNCONSTRAINED, key)}
    return json.dumps(stored, default=plain) if stored else None


def _constraints(text: str | None) -> Constraints:
    stored: dict[str, Any] = {k: _IN_JSON[k](v) for k, v in json.loads(text or "{}").items()}
    return Constraints(**stored)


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
        constraints=_constraints(row["constraints"]),
    )


def _fec(row: Row) -> Fec:
    return Fec(row["destination"], row["fec"])


def _arcs(path: Path) -> list[int]:
    return [arc.index for arc in path]


def _path(topology: Topology, indices: list[int]) -> Path:
    return Path(tuple(topology.arcs[index] for index in indices))
