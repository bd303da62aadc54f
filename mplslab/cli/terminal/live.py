"""Print a live lab's replies as tables and sentences."""

import time
from datetime import timedelta
from typing import TYPE_CHECKING

from rich.table import Table
from rich.text import Text

from controllers.errors import first_names
from controllers.units import count, format_rate, format_size, format_time
from mplslab.cli.terminal import protection
from mplslab.cli.terminal.tables import console, print_line, print_table, styled, table
from mplslab.lab import Json

if TYPE_CHECKING:
    from rich.table import Table
    from rich.text import Text

_STYLES = {"up": "", "bypassed": "yellow", "reduced": "yellow", "down": "red", "preempted": "red"}
_KINDS = {"lsp": "LSP", "lab": ""}
_BEFORE_PATH = {"placed": " on ", "moved": " to ", "preempted": "; it moves to "}
_MOST_LISTED = 20


def status(lab: Json) -> None:
    down = f", {lab['links_down']} down" * bool(lab["links_down"])
    routing = f", now routing by {lab['routing']}" * bool(lab["routing"])
    streams = count(lab["traffic"], "stream")
    own = lab.get("application")
    state = "runs" if own and own["running"] else "has ended"
    unusual = {
        "segment routing": lab.get("signalling") == "sr",
        "RSVP-TE": lab.get("signalling") == "rsvp",
        "no PHP": not lab.get("php", True),
        "explicit null": lab.get("explicit_null"),
        "uniform TTL": lab.get("ttl") == "uniform",
        "E-LSPs": lab.get("diffserv") == "e-lsp",
    }
    facts = {
        "Network": f"{count(lab['routers'], 'router')} and {count(lab['links'], 'link')}{down}",
        "Policy": "" if own else lab["policy"] + routing,
        "Control": own and f"your application {own['file']}, which {state}",
        "MPLS": ", ".join(choice for choice, chosen in unusual.items() if chosen),
        "Carrying": f"{count(lab['lsps'], 'LSP')}, {count(lab['requests'], 'request')}, {streams}",
        "No path": first_names(lab["without_path"], _MOST_LISTED),
        "No SNMP": first_names(lab["silent_agents"], _MOST_LISTED),
        "API": " and ".join(filter(None, [lab["socket"], lab["url"]])),
        "Token": lab["token_file"],
        "Processes": f"controller {lab['controller_pid']}, keeper {lab['keeper_pid']}",
    }
    out = console()
    out.print(f"Lab {lab['name']} is up: {lab['topology']} on {lab['dataplane']}.", style="bold")
    for title, fact in facts.items():
        if fact:
            out.print(f"{title + ':':11}{fact}", soft_wrap=True)
    for note in lab["notes"]:
        print_line(out, note, style="yellow")


def since_start(events: list[Json]) -> None:
    """Print what a restarted controller had to correct in the routers' tables."""
    starts = [i for i, event in enumerate(events) if event["what"] == "controller restarted"]
    if starts and not any(e["kind"] == "lab" and e["what"] == "up" for e in events[starts[-1] :]):
        found = [event["why"] for event in events[starts[-1] :] if event["what"] == "mended"]
        mended({"mended": found})


def events(listed: list[Json]) -> None:
    for event in listed:
        print(time.strftime("%H:%M:%S", time.localtime(event["time"])), _sentence(event))


def outcome(answer: Json) -> None:
    if answer["what_if"]:
        print("Tried on a copy; the lab is unchanged.")
    for event in answer["changes"]:
        print(_sentence(event))
    if not answer["changes"]:
        print("Nothing had to change.")
    if "lsps" in answer:
        routes = "IP routes" + ", with LDP's labels" * any(answer.get("stacks") or ())
        print(f"It rides {', '.join(answer['lsps']) or routes}.")
    _print_shares("It", answer)
    if answer.get("address") and not answer["what_if"]:
        print(f"Packets from h-{answer['from']} to {answer['address']} take it.")


def loaded(answer: Json) -> None:
    if answer["what_if"]:
        print("Tried on a copy; the lab is unchanged.")
    refused = answer["refused"]
    print(f"{count(answer['placed'], 'LSP')} set up, and {len(refused):,} refused.")
    for each in refused[:_MOST_LISTED]:
        print(f"LSP {each['name']} was refused: {each['why']}")
    if len(refused) > _MOST_LISTED:
        print("--json lists the other refusals.")
    usual = "placed", "rejected", "signalled"
    if others := sum(event["what"] not in usual for event in answer["changes"]):
        print(f"That made {count(others, 'other change')}, which `events` lists.")


def mended(answer: Json) -> None:
    for line in answer["mended"]:
        print(f"Mended: {line}")
    if not answer["mended"]:
        print(answer.get("note") or "The routers' tables were as they should be.")


def neighbours(listed: list[Json]) -> None:
    rows = table("Router", "Protocol", "Neighbour", "Address", "Interface", "State", ">Up for")
    for each in listed:
        rows.add_row(
            each["router"],
            each["protocol"].upper(),
            each["neighbour"],
            each["address"],
            each["interface"] or "-",
            styled(each["state"], "" if each["up"] else "yellow"),
            "-" if each["up_s"] is None else str(timedelta(seconds=int(each["up_s"]))),
        )
    _print(rows, "There are no neighbours.")


def lsps(listed: list[Json]) -> None:
    sizes = ">Bandwidth", ">Requested"
    busy = any(lsp.get("measured_bps") for lsp in listed)
    protected = any(lsp["protect"] for lsp in listed)
    last = "State", "Path", "Labels", "Address", *["Protection"] * protected, *[">Traffic"] * busy
    rows = table("LSP", "Kind", "Class", ">Priority", *sizes, *last)
    for lsp in listed:
        rows.add_row(
            lsp["name"],
            lsp["kind"],
            lsp["class"],
            _priority(lsp),
            format_rate(lsp["bandwidth_bps"]) + " auto" * bool(lsp.get("auto_bandwidth")),
            _rate(lsp.get("requested_bps", lsp["used_bps"]) if lsp["requests"] else None),
            _state(lsp),
            _route(lsp),
            " ".join(map(str, lsp["labels"])) or "-",
            lsp["address"] or "-",
            *[protection.kind(lsp)] * protected,
            *[_rate(lsp.get("measured_bps") or None)] * busy,
        )
    _print(rows, "There are no LSPs.")
    protection.warnings("LSP", listed)
    for lsp in listed:
        if refusal := (lsp.get("auto_bandwidth") or {}).get("refusal"):
            print(f"Auto-bandwidth cannot resize {lsp['name']}: {refusal}.")


def requests(listed: list[Json]) -> None:
    rows = table("Request", "Class", ">Priority", ">Bandwidth", "State", "Path", "Rides", "Address")
    for request in listed:
        rows.add_row(
            request["name"],
            request["class"],
            _priority(request),
            format_rate(request["bandwidth_bps"]),
            _state(request),
            _route(request),
            ", ".join(request["lsps"]) or "-",
            request["address"],
        )
    _print(rows, "There are no requests.")
    for request in listed[:_MOST_LISTED]:
        _print_shares(f"Request {request['name']}", request)
    protection.warnings("Request", listed)


def links(listed: list[Json]) -> None:
    alike = all(len(set(link["available_bps"].values())) == 1 for link in listed)
    classes = {"BE": ">Free"} if alike else {kind: f">Free {kind}" for kind in ("EF", "AF", "BE")}
    measured = {
        "load_bps": ">Load",
        "unreserved_bps": ">Unreserved",
        "available_peak_bps": ">Left, peak",
        "available_effective_bps": ">Left, eff.",
    }
    own = _link_settings(listed)
    rows = table(">Link", "", ">Capacity", ">Reserved", *classes.values(), *measured.values(), *own)
    for link, *more in zip(listed, *own.values(), strict=True):
        arc = f"{link['from']}->{link['to']}" + f" number {link['number']}" * bool(link["number"])
        free = map(link["available_bps"].get, classes)
        rates = [link["capacity_bps"], link["reserved_bps"], *free, *map(link.get, measured)]
        rows.add_row(
            str(link["link"]),
            arc if link["up"] else styled(f"{arc} down", "red"),
            *map(_megabits, rates),
            *more,
        )
    which = "Load and the next three" if own else "The last four"
    console().print(rows, f"In Mb/s. {which} columns come from the links' counters.")
    _show_queues(listed)


def _show_queues(listed: list[Json]) -> None:
    """The queues in which packets waited or were dropped. An older lab sends none."""
    rows = table(">Link", "", "Class", ">Delay (ms)", ">Jitter (ms)", ">Waiting", ">Dropped")
    for link in listed:
        for kind, queue in (link.get("queues") or {}).items():
            if queue["length"] >= 1 or queue["drops"]:
                figures = 1000 * queue["delay_s"], 1000 * queue["jitter_s"], queue["length"]
                name = str(link["link"]), f"{link['from']}->{link['to']}", kind
                rows.add_row(*name, *(f"{each:,.1f}" for each in figures), f"{queue['drops']:,}")
    if rows.row_count:
        console().print("\nBusy queues in the latest poll, in packets:", rows)


def _link_settings(listed: list[Json]) -> dict[str, list[str]]:
    """The further columns that some link has an unusual value for. An older lab sends none."""

    def cells(link: Json) -> dict[str, tuple[str, bool]]:
        reservable = link.get("reservable_bps", link["capacity_bps"])
        metric, te_metric = link.get("metric", 1), link.get("te_metric")
        colors, groups = (", ".join(link.get(key, ())) for key in ("colors", "srlg"))
        backup = link.get("backup_bps", 0)
        return {
            ">For backups": (_megabits(backup), bool(backup)),
            ">Reservable": (_megabits(reservable), reservable != link["capacity_bps"]),
            ">Metric": (str(metric), metric != 1),
            ">TE metric": (str(te_metric or ""), bool(te_metric)),
            "Colours": (colors, bool(colors)),
            "Shared risks": (groups, bool(groups)),
        }

    rows = list(map(cells, listed))
    used = [title for title in (rows[0] if rows else ()) if any(row[title][1] for row in rows)]
    return {title: [row[title][0] for row in rows] for title in used}


def started(stream: Json) -> None:
    rate = f"at {format_rate(stream['rate_bps'])}" if stream["rate_bps"] else "as fast as it can"
    what, span = stream["protocol"].upper(), format_time(stream["duration_s"])
    if stream.get("streams", 1) > 1:
        what += f" in {stream['streams']} streams"
    if stream["size_bytes"]:
        what, span = f"{format_size(stream['size_bytes'])} of {what}", f"up to {span}"
    if stream["pattern"] != "constant":
        span += f", with the pattern {stream['pattern']}"
    print(
        f"Stream {stream['name']} sends {what} from h-{stream['from']} to {stream['address']} "
        f"{rate} for {span}; `traffic list` has its figures."
    )
    if stream["back"]:
        started(stream["back"])


def ended(stream: Json) -> None:
    traffic([each for each in (stream, stream["back"]) if each])


def traffic(streams: list[Json]) -> None:
    figures = ">Sent", ">Loss %", ">Delay ms", ">Outage ms", ">Throughput"
    rows = table("Stream", "From", "To", ">Rate", "State", *figures)
    for stream in streams:
        left = f"{max(0, stream['duration_s'] - stream['elapsed_s']):.0f} s left"
        rows.add_row(
            stream["name"],
            stream["from"],
            stream["to"],
            _rate(stream["rate_bps"]),
            left if stream["running"] else "ended",
            count(stream["sent"]),
            *(_figure(stream[key]) for key in ("loss_percent", "delay_ms", "outage_ms")),
            _rate(stream["throughput_bps"]),
        )
    out = console()
    out.print(rows if streams else "No traffic has been sent.")
    for stream in streams:
        if stream["pattern"] != "constant":
            out.print(f"Pattern ({stream['name']}): {stream['pattern']}")
        if stream["size_bytes"]:
            end = "still sending" if stream["running"] else "not completed"
            if taken_s := stream["completion_s"]:
                end = f"completed in {format_time(float(f'{taken_s:.4g}'))}"
            out.print(f"Size ({stream['name']}): {format_size(stream['size_bytes'])}, {end}")
    if any(stream["simulated"] for stream in streams):
        out.print("These figures are simulated.", style="yellow")
    for warning in dict.fromkeys(each for stream in streams for each in stream["warnings"]):
        names = [stream["name"] for stream in streams if warning in stream["warnings"]]
        out.print(f"Warning ({first_names(names, _MOST_LISTED)}): {warning}", style="yellow")


def _print(rows: "Table", otherwise: str) -> None:
    if rows.row_count:
        print_table(console(), rows)
    else:
        console().print(otherwise)


def _sentence(event: Json) -> str:
    subject = " ".join(filter(None, [_KINDS.get(event["kind"], event["kind"]), event["name"]]))
    what, why = event["what"], event["why"]
    route = "-".join(event["path"] or ())
    if what in ("preempted", "reduced", "resized") and why.startswith(("by ", "to ")):
        what, why = f"{what} {why}", ""
    if what == "metric":
        what, why = f"now has {why}", ""
    if route and event["what"] != "reduced":
        what += _BEFORE_PATH.get(event["what"], "; it is on ") + route
    return f"{subject or 'lab'}: {what}" + f" ({why})" * bool(why)


def _print_shares(subject: str, request: Json) -> None:
    if paths := request.get("paths"):
        shares = [f"{each['share_percent']:.3g} % on {_route(each)}" for each in paths]
        if more := request["path_count"] - len(paths):
            shares.append(f"the rest on {more:,} more")
        print(f"{subject} is divided: {', '.join(shares)}.")


def _route(demand: Json) -> str:
    return "-".join(demand["path"] or (demand["from"], "?", demand["to"]))


def _priority(demand: Json) -> str:
    setup, hold = demand["priority"], demand["hold_priority"]
    return str(setup) if setup == hold else f"{setup}, holds {hold}"


def _state(demand: Json) -> "Text":
    return styled(demand["state"], _STYLES[demand["state"]])


def _rate(bps: float | None) -> str:
    return "-" if bps is None else format_rate(bps)


def _megabits(bps: float | None) -> str:
    return "-" if bps is None else f"{bps / 1e6:,.3f}".rstrip("0").rstrip(".")


def _figure(value: float | None) -> str:
    return "-" if value is None else "<0.1" if 0 < value < 0.05 else f"{value:.1f}"
