"""A live lab's state in SQLite. Each operation is one transaction, so a kill loses none of it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

from controllers.agents.remote import RemoteSociety
from controllers.broker import Broker
from controllers.delegation import Delegator
from controllers.errors import InputError, LabError
from experiments.live import rows
from experiments.live.changes import Changes, Event
from experiments.live.settings import Settings

FORMAT = 1
KEPT_EVENTS = 10_000

_APPLICATION_ID = int.from_bytes(b"MPLS", "big")
_SCHEMA = f"""
    PRAGMA application_id = {_APPLICATION_ID};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE lab (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE lsps (
        {rows.REQUEST_COLUMNS}, role TEXT NOT NULL, number INTEGER NOT NULL,
        stopped INTEGER NOT NULL, arcs TEXT, labels TEXT NOT NULL, bypasses TEXT NOT NULL,
        displaced INTEGER NOT NULL
    );
    CREATE TABLE requests ({rows.REQUEST_COLUMNS}, lsps TEXT NOT NULL);
    CREATE TABLE events (
        id INTEGER PRIMARY KEY, time REAL NOT NULL, kind TEXT NOT NULL, what TEXT NOT NULL,
        name TEXT, path TEXT, why TEXT NOT NULL
    );
"""


class Store:
    """Its owner lets one thread in at a time."""

    def __init__(self, path: Path, new: bool = False) -> None:
        self._path = path
        with self._failing("open"):
            address = f"{path.absolute().as_uri()}?mode={'rwc' if new else 'rw'}"
            self._db = sqlite3.connect(address, uri=True, check_same_thread=False)
            self._db.row_factory = sqlite3.Row
            if new:
                self._db.executescript(_SCHEMA)
            self._check_format()
            # No wait for the disk: a power cut may lose the last changes, but not the file.
            self._db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")

    def close(self) -> None:
        self._db.close()

    def settings(self) -> Settings:
        """A setting that an earlier version did not store has its default."""
        with self._failing("read"):
            stored = {key for (key,) in self._db.execute("SELECT key FROM lab")}
            keys = [f.name for f in fields(Settings) if f.name in stored or f.default is MISSING]
            return Settings(**{key: self._get(key) for key in keys})

    def set_settings(self, settings: Settings) -> None:
        with self._failing("write"), self._db:
            for each in fields(Settings):
                self._set(each.name, getattr(settings, each.name))

    def tables(self) -> str | None:
        """The text of the hand-written label tables, if any are loaded."""
        with self._failing("read"), suppress(KeyError):
            text: str | None = self._get("tables")
            return text
        return None

    def set_tables(self, text: str | None) -> None:
        with self._failing("write"), self._db:
            self._set("tables", text)

    def load(self, broker: Broker) -> None:
        """Fill an empty broker."""
        with self._failing("read"):
            broker.engine.ledger.failed_links = frozenset(self._get("failed_links"))
            lsps, requests = (
                self._db.execute(f"SELECT * FROM {table} ORDER BY rowid").fetchall()
                for table in ("lsps", "requests")
            )
            rows.restore(broker, lsps, requests)
            if society := _remote_agents(broker):
                with suppress(KeyError):  # None of their reports has been stored yet.
                    society.cursor = tuple(self._get("agent_reports"))

    def save(self, broker: Broker, changes: Changes) -> None:
        with self._failing("write"), self._db:
            self._set("failed_links", sorted(broker.engine.ledger.failed_links))
            if society := _remote_agents(broker):
                self._set("agent_reports", society.cursor)
            for name in changes.lsps:
                self._put("lsps", name, rows.lsp_row(broker, name))
            for name in changes.requests:
                self._put("requests", name, rows.booking_row(broker, name))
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

    def events(self, most: int, name: str | None = None) -> list[Event]:
        """The latest, oldest first."""
        with self._failing("read"):
            found = self._db.execute(
                "SELECT * FROM events WHERE :name IS NULL OR name = :name "
                "ORDER BY id DESC LIMIT :most",
                {"name": name, "most": most},
            )
            return [
                Event(kind, what, name, tuple(json.loads(path) or ()) or None, why, time)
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

    def _get(self, key: str) -> Any:
        row = self._db.execute("SELECT value FROM lab WHERE key = ?", [key]).fetchone()
        if row is None:
            raise KeyError(key)
        return json.loads(row[0])

    def _set(self, key: str, value: object) -> None:
        self._db.execute("INSERT OR REPLACE INTO lab VALUES (?, ?)", [key, json.dumps(value)])

    def _put(self, table: str, name: str, row: rows.Row | None) -> None:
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
    def _failing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            raise LabError(f"cannot {verb} the lab's state in {self._path}: {error}") from None
        except (LookupError, TypeError, ValueError) as error:
            raise LabError(f"the lab's state in {self._path} is damaged: {error!r}") from None


def _remote_agents(broker: Broker) -> RemoteSociety | None:
    society = broker.society if isinstance(broker, Delegator) else None
    return society if isinstance(society, RemoteSociety) else None
