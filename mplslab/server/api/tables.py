"""The route that reads the routers' label tables back."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query
from pydantic import Field

from controllers.dataplanes.readback import Fault, Held, Way, backup_of
from mplslab.server import table_comparison
from mplslab.server.api.context import TheController, known
from mplslab.server.api.replies import Reply
from mplslab.server.table_comparison import Purpose, Row

router = APIRouter(tags=["Routers"])

Operation = Literal["push", "swap", "pop", "forward", "deliver", "discard", "other"]


class Backup(Reply):
    out_labels: list[int]
    next_hop: str | None
    link: int | None
    in_use: bool


class Forwarding(Reply):
    operation: Operation | None = Field(description="Null if the router lacks the entry")
    out_labels: list[int] = Field(description="Top first, in place of the in label")
    next_hop: str | None = Field(description="A router, or a host such as h-A")
    link: int | None
    backup: Backup | None = Field(description="Linux holds none: its repair process does")


class TableEntry(Forwarding):
    in_label: int | None
    fec: str | None = Field(description="An IPv4 network")
    purpose: Purpose | None = Field(description="Null if it is draining, or was made on the router")
    lsp: str | None
    request: str | None
    protects: str | None = Field(description="The link that a bypass goes round")
    differs: Fault | None = Field(description="From the controller's")
    remarks: list[str] = Field(description="What else sets it apart from the controller's")
    expected: Forwarding | None = Field(description="The controller's, if it is missing or altered")


class Listing(Reply):
    command: str
    output: str


class RouterTables(Reply):
    router: str
    simulated: bool
    readable: bool = Field(description="If not, no entries are listed, and a note says why")
    ftn: list[TableEntry] = Field(description="For unlabelled packets")
    ilm: list[TableEntry] = Field(description="For labelled packets")
    notes: list[str] = Field(description="Differences that belong to no label or FEC")
    differences: int
    raw: list[Listing] | None


@router.get("/tables")
def tables(
    controller: TheController,
    name: Annotated[str | None, Query(alias="router", description="All if not given")] = None,
    raw: Annotated[bool, Query(description="Add the routers' own listings")] = False,
) -> list[RouterTables]:
    """What the routers really hold, and how that differs from the controller's tables."""
    routers = controller.settings.topology.routers
    names = list(routers) if name is None else [known("router", name, routers)]
    intent, found = table_comparison.read(controller, names)
    linux = controller.settings.dataplane == "kernel"
    answers = []
    for each, table in zip(names, found, strict=True):
        rows = table_comparison.compare(controller, intent, each, table)
        host = f"h-{each}" if routers[each].edge else None
        entries = [_entry(host, row, intent.failed_links, linux) for row in rows]
        listings = [Listing(command=command, output=output) for command, output in table.raw]
        answers.append(
            RouterTables(
                router=each,
                simulated=controller.settings.dataplane == "sim",
                readable=table.readable,
                ftn=[entry for entry in entries if entry.in_label is None],
                ilm=[entry for entry in entries if entry.in_label is not None],
                notes=list(table.notes),
                differences=len(table.notes) + sum(bool(row.fault) for row in rows),
                raw=listings if raw else None,
            )
        )
    return answers


def _entry(host: str | None, row: Row, failed: frozenset[int], linux: bool) -> TableEntry:
    def forwarding(held: Held | None) -> Forwarding:
        if held is None:
            return Forwarding(operation=None, out_labels=[], next_hop=None, link=None, backup=None)
        way, spare, main = held.way, held.backup, held.way.arc
        if linux and row.entry:
            spare, main = backup_of(row.entry), row.entry.arc
        backup = None
        if spare and spare.arc:
            in_use = main is not None and main.link in failed and spare.arc.link not in failed
            backup = Backup(
                out_labels=list(spare.labels),
                next_hop=spare.arc.target,
                link=spare.arc.link + 1,
                in_use=in_use,
            )
        return Forwarding(
            operation=_operation(way, labelled=isinstance(held.target, int)),
            out_labels=list(way.labels),
            next_hop=way.arc.target if way.arc else host if way.action == "deliver" else None,
            link=way.arc.link + 1 if way.arc else None,
            backup=backup,
        )

    owner = row.owner
    return TableEntry(
        **dict(forwarding(row.held)),
        in_label=row.target if isinstance(row.target, int) else None,
        fec=row.target if isinstance(row.target, str) else None,
        purpose=owner.purpose if owner else None,
        lsp=owner.lsp if owner else None,
        request=owner.request if owner else None,
        protects=owner.protects if owner else None,
        differs=row.fault,
        remarks=list(row.held.remarks) if row.held else [],
        expected=forwarding(row.wanted) if row.fault and row.wanted else None,
    )


def _operation(way: Way, labelled: bool) -> Operation:
    if way.action == "discard" or way.action == "other":
        return way.action
    if labelled:
        return "swap" if way.labels else "pop"
    return "push" if way.labels else "forward" if way.arc else "deliver"
