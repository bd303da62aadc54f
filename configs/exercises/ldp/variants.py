"""Other paths. They are the only shortest ones under some metrics, so an answer exists."""

import networkx

LINKS = ["AB", "AC", "BC", "BD", "CE", "DE", "DF", "EF"]
FLOWS = {"red": "AF", "green": "BE", "blue": "CF"}


def variant(random):
    metrics = dict(zip(LINKS, [10, 30, 10, 40, 10, 10, 10, 30], strict=True))
    while random:
        metrics = {link: random.choice([10, 20, 30, 40]) for link in LINKS}
        paths = shortest(metrics)
        if all(len(each) == 1 for each in paths.values()) and len(paths["red"][0]) > 4:
            break
    return {"metric": metrics, "plan": {flow: each[0] for flow, each in shortest(metrics).items()}}


def shortest(metrics):
    graph = networkx.Graph((*link, {"metric": metric}) for link, metric in metrics.items())
    return {
        flow: list(networkx.all_shortest_paths(graph, *ends, weight="metric"))
        for flow, ends in FLOWS.items()
    }
