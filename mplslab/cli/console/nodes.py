"""The console's own commands: `nodes`, `net` and `pingall`."""

from concurrent.futures import ThreadPoolExecutor

from controllers.addressing import host_address
from mplslab.lab import Lab

_PING_EACH = 'for to; do (ping -n -c 1 -W {} "$to" >/dev/null && echo "$to") & done; wait'
_PING_TIMEOUT_S = 3
_HOSTS_AT_ONCE = 4


def routers(lab: Lab) -> list[str]:
    return [router["name"] for router in lab.topology()["routers"]]


def hosts(lab: Lab) -> dict[str, str]:
    """The address of each host, by name."""
    numbered = enumerate(lab.topology()["routers"], start=1)
    return {f"h-{router['name']}": host_address(n) for n, router in numbered if router["edge"]}


def names(lab: Lab) -> list[str]:
    return [*routers(lab), *hosts(lab)]


def nodes(lab: Lab) -> int:
    """List the routers and the hosts."""
    print("Routers:", *routers(lab))
    print("Hosts:  ", *(f"{name} ({address})" for name, address in hosts(lab).items()))
    return 0


def net(lab: Lab) -> int:
    """List each router's interfaces, and what they lead to."""
    router_names, behind, links = routers(lab), hosts(lab), lab.links()
    width = max(map(len, router_names))
    for name in router_names:
        ports = [f"host:h-{name}"] * (f"h-{name}" in behind) + [
            f"link{arc['link']}:{arc['to']}" + "(down)" * (not arc["up"])
            for arc in links
            if arc["from"] == name
        ]
        print(name.ljust(width), *ports, sep="  ")
    return 0


def pingall(lab: Lab) -> int:
    """Ping every host from every other."""
    addresses, simulated = hosts(lab), lab.status()["simulated"]
    delays = sorted((link["delay_ms"] for link in lab.topology()["links"]), reverse=True)
    longest_s = sum(delays[: len(routers(lab)) - 1]) / 1000
    script = _PING_EACH.format(round(_PING_TIMEOUT_S + 2 * longest_s))

    def reaches(source: str, destination: str) -> bool:
        return bool(lab.trace(source=source, destination=destination)["arrived"])

    def answers(host: str) -> list[str]:
        others = [other for other in addresses if other != host]
        if simulated:
            return [o if reaches(host, o) and reaches(o, host) else "X" for o in others]
        command = ["sh", "-c", script, "sh", *(addresses[other] for other in others)]
        heard = lab.exec(host, command)["stdout"].split()
        return [other if addresses[other] in heard else "X" for other in others]

    sent = lost = 0
    pool = ThreadPoolExecutor(_HOSTS_AT_ONCE)
    try:
        for host, results in zip(addresses, pool.map(answers, addresses), strict=True):
            print(host, "->", *results, flush=True)
            sent, lost = sent + len(results), lost + results.count("X")
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    print(f"{sent - lost} of {sent} pings were answered{' (simulated)' * simulated}.")
    return int(lost > 0)


COMMANDS = {each.__name__: each for each in (nodes, net, pingall)}
