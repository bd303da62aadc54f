"""Small builders that many tests share."""

import tempfile
import textwrap
from pathlib import Path

from controllers.dataplanes.sim import SimDataplane
from controllers.engine import Engine
from controllers.lsp import Request
from controllers.policies.loading import PolicySpec
from controllers.tables import Fec
from controllers.topology import Link, Router, Topology
from experiments.files.scenario_file import load_scenario
from experiments.simulation import simulate

M = 1_000_000


def topology(*links):
    """From links such as "A B", or ("A B", capacity in Mb/s, metric)."""
    made = []
    for link in links:
        ends, capacity, metric = (link, 10, 1) if isinstance(link, str) else (*link, 1)[:3]
        made.append(Link(tuple(ends.split()), round(capacity * M), metric=metric))
    names = dict.fromkeys(name for link in made for name in link.between)
    return Topology("test", map(Router, names), made)


def diamond():
    return topology(("A B", 2), ("B D", 2), ("A C", 10, 2), ("C D", 10, 2))


class Bench:
    """An engine on the sim dataplane."""

    def __init__(self, network, policy="cspf", dataplane=None, php=True, seed=1, **options):
        self.tables = dataplane or SimDataplane()
        self.notices = []
        self.fecs = {}
        if isinstance(policy, str):
            policy = PolicySpec(policy, policy, options).create()
        self.engine = Engine(
            network, policy, self.tables, php=php, seed=seed, notify=self.notices.append
        )

    def admit(self, name, source, destination, mbps=1, **fields):
        fec = Fec(destination, len(self.fecs) + 1)
        self.fecs[name] = source, fec
        return self.engine.admit(Request(name, source, destination, round(mbps * M), **fields), fec)

    def path(self, name):
        return str(self.engine.ledger.lsps[name].path)

    def walk(self, name):
        return self.tables.walk(*self.fecs[name], self.engine.ledger.failed_links)

    def travelled(self, name):
        """The routers that a packet really passes, or None if it does not arrive."""
        walk = self.walk(name)
        routers = [self.fecs[name][0], *(hop.arc.target for hop in walk.hops)]
        return None if walk.dropped else "-".join(routers)

    def settle(self):
        while (due := self.engine.next_timer) is not None:
            self.engine.advance(due)


def scenario(text, policies=()):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "test.yaml")
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return load_scenario(str(path), policies)


def simulated(text):
    loaded = scenario(text)
    return simulate(loaded, loaded.policies[0])


def flows_of(run):
    return {flow.name: flow for flow in run.flows}


def link_of(run, source, destination):
    return next(x for x in run.links if (x.source, x.destination) == (source, destination))
