"""Print the state and the log of a user's application, and the switches that it programs."""

from mplslab.cli.terminal.tables import console, print_line, print_table, table
from mplslab.lab import Json


def restarted(state: Json) -> None:
    print(f"The tables were emptied, and {state['file']} runs.")
    for error in state["errors"]:
        print_line(console(), f"Error: {error}", style="red")
    if state["errors"]:
        print("`controller log` has the details.")


def log(state: Json) -> None:
    for line in state["log"]:
        print(line, flush=True)


def switches(listed: list[Json]) -> None:
    routers = table("Router", ">Datapath id", "Bridge", "MAC", "Ports")
    hosts = table("Host", "Address", "Network", "MAC")
    for switch in listed:
        ports = [f"{port['number']} to {port['neighbour']}" for port in switch["ports"]]
        if host := switch["host"]:
            ports.insert(0, f"{host['port']} to {host['name']}")
            hosts.add_row(host["name"], host["ip"], host["network"], host["mac"])
        names = switch["name"], str(switch["dpid"]), switch["bridge"], switch["mac"]
        routers.add_row(*names, ", ".join(ports))
    print_table(console(), routers)
    if hosts.row_count:
        print()
        print_table(console(), hosts)
