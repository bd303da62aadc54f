"""Print label tables and traces."""

from controllers.units import count
from mplslab.cli.terminal.tables import console, print_table, styled, table
from mplslab.lab import Json

_SECTIONS = (
    ("ftn", "FTN, for unlabelled packets", "FEC"),
    ("ilm", "ILM, for labelled packets", ">In label"),
)
_FAULTS = {
    "missing": "is missing",
    "altered": "was altered",
    "unexpected": "is not the controller's",
}
_LONGEST_TRACE, _SHOWN_OF_A_LOOP = 40, 8


def tables(routers: list[Json]) -> None:
    out = console()
    for index, router in enumerate(routers):
        for key, title, first in _SECTIONS if router["readable"] else ():
            if index or key == "ilm":
                out.print()
            heading = f"Router {router['router']}: {title}"
            out.print(heading + ", is empty" * (not router[key]), style="bold")
            if router[key]:
                _section(first, router[key])
        for note in router["notes"]:
            out.print(f"! At {router['router']}, {note}.", style="red", soft_wrap=True)
    if differences := sum(router["differences"] for router in routers if router["readable"]):
        said = f"{count(differences, 'difference')} from the controller's tables"
        out.print(f"\n{said}, which `router reconcile` mends.", style="yellow")
    if routers[0]["simulated"]:
        out.print("These routers are simulated.", style="yellow")


def raw_tables(routers: list[Json]) -> None:
    for router in routers:
        for listing in router["raw"]:
            console().print(f"{router['router']}# {listing['command']}", style="bold")
            print(listing["output"], end="")


def _section(first: str, entries: list[Json]) -> None:
    out = console()
    marked = any(entry["differs"] for entry in entries)
    protected = any(entry["backup"] for entry in entries)
    columns = [first, "Operation", "Out label", "Next hop", ">Link", "For"]
    rows = table(*columns, *["Backup"] * protected, *["Differs"] * marked)
    for entry in entries:
        cells = (
            str(entry["fec"] or entry["in_label"]),
            entry["operation"] or "-",
            _stack(entry["out_labels"]),
            entry["next_hop"] or "-",
            str(entry["link"] or "-"),
            _purpose(entry),
            *[_backup(entry["backup"])] * protected,
            *[entry["differs"] or ""] * marked,
        )
        rows.add_row(*(styled(cell, "red") if entry["differs"] else cell for cell in cells))
    print_table(out, rows)
    for entry in entries:
        if entry["differs"] and (entry["expected"] or entry["remarks"]):
            out.print(_difference(entry), style="red", soft_wrap=True)


def _difference(entry: Json) -> str:
    subject = f"The entry for {entry['fec']}" if entry["fec"] else f"Label {entry['in_label']}"
    said = f"! {subject} {_FAULTS[entry['differs']]}"
    if entry["remarks"]:
        said += f" ({'; '.join(entry['remarks'])})"
    if right := entry["expected"]:
        said += f". The controller has: {right['operation']}"
        said += f" {_stack(right['out_labels'])}" * bool(right["out_labels"])
        said += f", to {right['next_hop']}" * bool(right["next_hop"])
        said += f" on link {right['link']}" * bool(right["link"])
        said += f", backup {_backup(right['backup'])}" * bool(right["backup"])
    return said + "."


def _purpose(entry: Json) -> str:
    if entry["purpose"] == "written":
        return "from your file"
    if entry["purpose"] == "bypass":
        return f"bypass of {entry['protects']}"
    if entry["lsp"] and entry["request"] not in (None, entry["lsp"]):
        return f"{entry['request']} on {entry['lsp']}"
    return entry["lsp"] or entry["request"] or ("IP route" if entry["purpose"] else "no LSP")


def _backup(backup: Json | None) -> str:
    if backup is None:
        return "-"
    labels = f"{_stack(backup['out_labels'])} " * bool(backup["out_labels"])
    used = ", in use" * bool(backup["in_use"])
    return f"{labels}to {backup['next_hop']} on link {backup['link']}{used}"


def _stack(labels: list[int]) -> str:
    return "/".join(map(str, labels)) or "-"


def trace(found: Json) -> None:
    out, hops = console(), found["hops"][:-1]
    along = f" along {found['name']}" * bool(found["name"])
    out.print(f"Probe from {found['from']} to {found['address']}{along}", style="bold")
    measured = [] if found["simulated"] else ["Label TTL", ">IP TTL"]
    bypassed = any(hop["bypass"] for hop in hops)
    columns = ["Router", "Operation", "Next hop", ">Link", "Labels on the link"]
    rows = table(*columns, *measured, *[""] * bypassed)
    skipped = range(_SHOWN_OF_A_LOOP, len(hops) - 2) if len(hops) > _LONGEST_TRACE else range(0)
    for index, hop in enumerate(hops):
        if index not in skipped:
            rows.add_row(
                hop["router"],
                _operation(hop["labels_in"], hop["labels_out"]),
                hop["next_hop"],
                str(hop["link"]),
                _stack(hop["labels_out"]),
                *([_stack(hop["ttls_out"]), str(hop["ip_ttl_out"])] if measured else []),
                *[styled("bypass" * hop["bypass"], "yellow")] * bypassed,
            )
        elif index == skipped[0]:
            rows.add_row("...", f"{len(skipped)} more hops")
    if hops:
        out.print(rows)
    if found["arrived"]:
        last = found["hops"][-1]
        popped = f"{last['router']} popped {_stack(last['labels_in'])}. " * bool(last["labels_in"])
        out.print(f"{popped}It arrived at {found['host'] or found['to']}.", style="green")
        if found["probes"] > 1 and found["host"]:
            out.print(
                f"{found['probes']} probes were sent by then: the path is slow, or loses some."
            )
        if not found["as_planned"]:
            said = "These are not the controller's links and labels; `tables` shows what differs."
            out.print(said, style="yellow")
    else:
        out.print(f"It died at {found['died_at']}: {found['cause']}.", style="red", soft_wrap=True)
    if found["simulated"]:
        out.print("This is simulated: a walk through the tables, with no packet.", style="yellow")


def _operation(before: list[int], after: list[int]) -> str:
    """The label operation that turns the stack `before` into `after`."""
    if not before:
        return f"push {_stack(after)}" if after else "forward"
    if len(after) < len(before):
        return f"pop {before[0]}"
    *pushed, swapped = after[: len(after) - len(before) + 1]
    if pushed and swapped == before[0]:
        return f"push {_stack(pushed)}"
    return f"swap {before[0]} for {swapped}" + f", push {_stack(pushed)}" * bool(pushed)
