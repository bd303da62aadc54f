"""A router's label tables, as the API gives them."""

from typing import Literal

from pydantic import Field

from controllers.dataplanes.readback import EntryAction, Fault, InstalledEntry, actions_of
from controllers.tables import Classifier
from mplslab.server.api.replies import ReplyModel
from mplslab.server.table_comparison import ComparedEntry, Purpose

Operation = Literal["push", "swap", "pop", "forward", "deliver", "discard", "other"]


class BackupReply(ReplyModel):
    out_labels: list[int]
    next_hop: str | None
    link: int | None
    in_use: bool


class ActionReply(ReplyModel):
    operation: Operation | None = Field(description="Null if the router lacks the entry")
    out_labels: list[int] = Field(description="Top first, in place of the in label")
    next_hop: str | None = Field(description="A router, or a host such as h-A")
    link: int | None
    backup: BackupReply | None = Field(description="On Linux, the local repair process holds it")
    look_again: bool = Field(description="Whether the router looks up what was under the label")


class NextHopReply(ActionReply):
    weight: int = Field(description="Its number of hash buckets")
    share: float = Field(description="Its part of the flows now; 0 if it cannot be used")


class ForwardingReply(ActionReply):
    """The fields before `next_hops` are those of the first next hop."""

    next_hops: list[NextHopReply] = Field(description="Empty if the router lacks the entry")


class TableEntryReply(ForwardingReply):
    in_label: int | None
    fec: str | None = Field(description="An IPv4 network")
    match: str | None = Field(description="A classifier, as in: 10.4.0.0/16 tcp port 80")
    purpose: Purpose | None = Field(description="Null if it is draining, or was made on the router")
    lsp: str | None
    lsps: list[str] = Field(description="`lsp`, and the parallel LSPs that share the entry")
    request: str | None
    protects: str | None = Field(description="The two ends of what a bypass protects")
    leads_to: str | None = Field(description="The router to which a SID takes the packet")
    bound_to: str | None = Field(description="The network for which LDP has given out the label")
    differs: Fault | None = Field(description="How it differs from the controller's entry")
    remarks: list[str] = Field(
        description="Other differences from the controller's entry, or more on an application's"
    )
    expected: ForwardingReply | None = Field(description="The controller's entry, if it differs")


_NO_ENTRY = ForwardingReply(
    operation=None,
    out_labels=[],
    next_hop=None,
    link=None,
    backup=None,
    look_again=False,
    next_hops=[],
)


class ListingReply(ReplyModel):
    command: str
    output: str


class RouterTablesReply(ReplyModel):
    router: str
    simulated: bool
    readable: bool = Field(description="If not, no entries are listed, and a note says why")
    ftn: list[TableEntryReply] = Field(description="For unlabelled packets")
    ilm: list[TableEntryReply] = Field(description="For labelled packets")
    notes: list[str] = Field(description="Differences that belong to no label or FEC")
    other_rules: list[str] = Field(description="An application's rules for no label or FEC")
    differences: int
    raw: list[ListingReply] | None


def entry_reply(
    host: str | None, row: ComparedEntry, failed: frozenset[int], local_repair: bool
) -> TableEntryReply:
    # Linux holds no backups, and has the backup in place of a next hop whose link is down.
    planned = actions_of(row.entry.next_hops) if local_repair and row.entry else ()
    plans = {(way.arc, way.labels): a for a in planned if (way := a.backup) and _is_down(a, failed)}
    plans |= {(a.arc, a.labels): a for a in planned}

    def next_hop(action: EntryAction, total: int) -> NextHopReply:
        main = plans.get((action.arc, action.labels), planned[0] if len(planned) == 1 else action)
        spare, backup = main.backup, None
        if spare and spare.arc:
            backup = BackupReply(
                out_labels=list(spare.labels),
                next_hop=spare.arc.target,
                link=spare.arc.link + 1,
                in_use=_is_down(main, failed) and not _is_down(spare, failed),
            )
        to_host = host if action.action == "deliver" else None
        return NextHopReply(
            operation=_operation(action, labelled=isinstance(row.target, int)),
            out_labels=list(action.labels),
            next_hop=action.arc.target if action.arc else to_host,
            link=action.arc.link + 1 if action.arc else None,
            backup=backup,
            look_again=action.action == "look again",
            weight=action.weight,
            share=action.weight / total if _works(action, failed) else 0.0,
        )

    def forwarding(held: InstalledEntry | None) -> ForwardingReply:
        if held is None:
            return _NO_ENTRY
        total = sum(action.weight for action in held.actions if _works(action, failed))
        hops = [next_hop(action, total) for action in held.actions]
        first = {key: getattr(hops[0], key) for key in ActionReply.model_fields}
        return ForwardingReply(**first, next_hops=hops)

    classifier = row.target if isinstance(row.target, Classifier) else None
    network = row.target if isinstance(row.target, str) else None
    owner = row.owner
    return TableEntryReply(
        **dict(forwarding(row.held)),
        in_label=row.target if isinstance(row.target, int) else None,
        fec=classifier.network if classifier else network,
        match=str(classifier) if classifier else None,
        purpose=owner.purpose if owner else None,
        lsp=owner.lsp if owner else None,
        lsps=list(owner.lsps) if owner else [],
        leads_to=owner.leads_to if owner else None,
        request=owner.request if owner else None,
        protects=owner.protects if owner else None,
        bound_to=row.held.bound_to if row.held else None,
        differs=row.fault,
        remarks=list(row.held.remarks) if row.held else [],
        expected=forwarding(row.wanted) if row.fault and row.wanted else None,
    )


def _is_down(action: EntryAction, failed: frozenset[int]) -> bool:
    return action.arc is not None and action.arc.link in failed


def _works(action: EntryAction, failed: frozenset[int]) -> bool:
    return any(way and not _is_down(way, failed) for way in (action, action.backup))


def _operation(primary: EntryAction, labelled: bool) -> Operation:
    if primary.action == "discard" or primary.action == "other":
        return primary.action
    if labelled:
        return "swap" if primary.labels else "pop"
    return "push" if primary.labels else "forward" if primary.arc else "deliver"
