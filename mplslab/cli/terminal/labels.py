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
_SIDS = {"node sid": "node SID", "adjacency sid": "adjacency SID", "binding sid": "binding SID"}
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
        if others := router.get("other_rules"):
            out.print(f"\nRouter {router['router']}: other rules", style="bold")
            print(*others, sep="\n")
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
    hops = [hop for entry in entries for hop in entry["next_hops"]]
    protected = any(hop["backup"] for hop in hops)
    divided = any(len(entry["next_hops"]) > 1 for entry in entries)
    columns = [first, "Operation", "Out label", "Next hop", ">Link", *[">Share"] * divided]
    columns.append("Rule" if entries[0]["purpose"] == "application" else "For")
    rows = table(*columns, *["Backup"] * protected, *["Differs"] * marked)
    for entry in entries:
        for index, hop in enumerate(entry["next_hops"] or [entry]):
            heads = index == 0  # Each further next hop has a row of its own.
            cells = (
                str(entry["match"] or entry["fec"] or entry["in_label"]) * heads,
                hop["operation"] or "-",
                _stack(hop["out_labels"]),
                hop["next_hop"] or ("look again" if hop["look_again"] else "-"),
                str(hop["link"] or "-"),
                *[f"{hop['share']:.0%}" if len(entry["next_hops"]) > 1 else ""] * divided,
                _purpose(entry) * heads,
                *[_backup(hop["backup"])] * protected,
                *[(entry["differs"] or "") * heads] * marked,
            )
            rows.add_row(*(styled(cell, "red") if entry["differs"] else cell for cell in cells))
    print_table(out, rows)
    for entry in entries:
        if entry["differs"] and (entry["expected"] or entry["remarks"]):
            out.print(_difference(entry), style="red", soft_wrap=True)


def _difference(entry: Json) -> str:
    unlabelled = entry["match"] or entry["fec"]
    subject = f"The entry for {unlabelled}" if unlabelled else f"Label {entry['in_label']}"
    said = f"! {subject} {_FAULTS[entry['differs']]}"
    if entry["remarks"]:
        said += f" ({'; '.join(entry['remarks'])})"
    if entry["expected"]:
        hops = entry["expected"]["next_hops"]
        said += ". The controller has: " + "; or ".join(_action(h, len(hops) > 1) for h in hops)
    return said + "."


def _action(hop: Json, weighted: bool) -> str:
    said: str = hop["operation"]
    said += f" {_stack(hop['out_labels'])}" * bool(hop["out_labels"])
    said += " and look again" * bool(hop["look_again"])
    said += f", to {hop['next_hop']}" * bool(hop["next_hop"])
    said += f" on link {hop['link']}" * bool(hop["link"])
    said += f", weight {hop['weight']}" * weighted
    return said + f", backup {_backup(hop['backup'])}" * bool(hop["backup"])


def _purpose(entry: Json) -> str:
    purpose, lsps = entry["purpose"], ", ".join(entry["lsps"])
    if purpose == "application":
        return "; ".join(entry["remarks"])
    if purpose == "written":
        return "from your file"
    if purpose in ("ospf", "ldp"):
        return f"{purpose.upper()}" + f", for {entry['bound_to']}" * bool(entry["bound_to"])
    if purpose == "bypass":
        return f"bypass of {entry['protects']}"
    if purpose == "standby":
        return f"standby of {lsps}"
    if purpose in _SIDS:
        return _sid(purpose, entry["leads_to"])
    if lsps and entry["request"] not in (None, lsps):
        return f"{entry['request']} on {lsps}"
    return lsps or entry["request"] or ("IP route" if purpose else "no LSP")


def _sid(kind: str | None, leads_to: str | None) -> str:
    if kind is None:
        return ""
    return _SIDS[kind] + f" to {leads_to}" * bool(leads_to)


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
    header = f", {found['protocol']}" * (found["protocol"] != "udp" or bool(found["port"]))
    header += f" port {found['port']}" * bool(found["port"])
    out.print(f"Probe from {found['from']} to {found['address']}{along}{header}", style="bold")
    measured = [] if found["simulated"] else ["Label TTL", ">IP TTL"]
    bypassed = any(hop["bypass"] for hop in hops)
    columns = ["Router", "Operation", "Next hop", ">Link", "Labels on the link"]
    by_sids = any(hop["sid"] for hop in hops)
    rows = table(*columns, *measured, *["Sent by"] * by_sids, *[""] * bypassed)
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
                *[_sid(hop["sid"], hop["leads_to"])] * by_sids,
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
    if len(found["branches"]) > 1:
        _branches(found["branches"], found["more_branches"])
    if found["simulated"]:
        out.print("This is simulated: a walk through the tables, with no packet.", style="yellow")


def _branches(branches: list[Json], more: bool) -> None:
    out = console()
    out.print("\nThe tables divide this traffic, and each flow takes one branch:")
    rows = table(">Share", "Path", "Links", "")
    for branch in branches:
        notes = filter(None, ("the probe" * branch["taken"], branch["dropped"]))
        rows.add_row(
            f"{branch['share']:.1%}",
            "-".join(branch["path"][:_LONGEST_TRACE]),
            " ".join(map(str, branch["links"][:_LONGEST_TRACE])),
            styled("; ".join(notes), "red" if branch["dropped"] else "green"),
        )
    print_table(out, rows)
    if more:
        out.print(f"These are only the first {len(branches)}.")


def _operation(before: list[int], after: list[int]) -> str:
    """The label operation that turns the stack `before` into `after`."""
    if not before:
        return f"push {_stack(after)}" if after else "forward"
    popped = 1  # A router that looks again takes off more than one label.
    while popped < len(before) and after[popped - len(before) :] != before[popped:]:
        popped += 1
    added = after[: len(after) - len(before) + popped]
    if popped > 1 or not added:
        return f"pop {_stack(before[:popped])}" + f", push {_stack(added)}" * bool(added)
    *pushed, swapped = added
    if pushed and swapped == before[0]:
        return f"push {_stack(pushed)}"
    return f"swap {before[0]} for {swapped}" + f", push {_stack(pushed)}" * bool(pushed)
