"""New labels, and one router that sends an LSP's packets with the label of another LSP."""

from itertools import pairwise

ROUTES = ["APQC", "APRSD", "BRPQC", "BRSD", "CQPA", "CQSRB", "DSQPA", "DSRB"]
SAME_SIDE = {"A": "B", "B": "A", "C": "D", "D": "C"}


def turning(route, router, other):
    """Where a packet leaves its route, if it follows the other one from this router on."""
    planned, taken = route[route.index(router) :], other[other.index(router) :]
    parting = next(n for n, (a, b) in enumerate(zip(planned, taken, strict=False)) if a != b)
    return taken[parting - 1]


FAULTS = [
    (route, router, other)
    for route in ROUTES
    if route != "APRSD"  # The handout's examples send traffic on this one.
    for router in route[1:-1]
    for other in ROUTES
    if router in other[1:-1] and other[-1] not in (route[0], route[-1])
    # The packet must not end at the faulty router, nor take its wrong turn there.
    if route[route.index(router) - 1] not in (other[-1], turning(route, router, other))
]
"""An LSP, the router that gets a wrong label, and the LSP that this label belongs to."""


def variant(random):
    if random is None:
        return story("DSQPA", "Q", "CQSRB", arriving=810, right=647, wrong=674)
    labels = {}
    for number, router in enumerate("ABCDPQRS", start=1):
        routes = [route for route in ROUTES if router in route[1:]]
        drawn = random.sample(range(100 * number, 100 * number + 100), len(routes))
        labels |= {(route, router): label for route, label in zip(routes, drawn, strict=True)}
    route, router, other = random.choice(FAULTS)
    before = route[route.index(router) - 1]
    arriving = labels.get((route, before), f"h-{route[-1]}")
    right, wrong = labels[route, router], labels[other, router]
    return story(route, router, other, arriving, right, wrong) | {
        "solution/tables.txt": tables(labels, labels),
        "starter/tables.txt": tables(labels, labels | {(route, router): wrong}),
    }


def story(route, router, other, arriving, right, wrong):
    """The values for the handout and the model answers."""
    return {
        "caller": route[-1],
        "called": route[0],
        "beside_caller": SAME_SIDE[route[-1]],
        "beside_called": SAME_SIDE[route[0]],
        "faulty": route[route.index(router) - 1],
        "next": router,
        "turning": turning(route, router, other),
        "other": other,
        "arriving": arriving,
        "right": right,
        "wrong": wrong,
    }


def tables(expected, sent):
    entries = []
    for route in ROUTES:
        for router, following in pairwise(route):
            label = sent[route, following]
            if router == route[0]:
                entries.append((router, f"h-{route[-1]}", f"push {label}", following))
            else:
                entries.append((router, str(expected[route, router]), f"swap {label}", following))
        entries.append((route[-1], str(expected[route, route[-1]]), "pop", f"h-{route[-1]}"))
    lines = ["# router  arrives  operation  next hop"]
    for router in "ABCDPQRS":
        own = sorted(entry for entry in entries if entry[0] == router)
        lines += ["", *("{:<10}{:<9}{:<11}{}".format(*entry) for entry in own)]
    return "\n".join(lines) + "\n"
