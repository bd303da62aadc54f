"""Other capacities and distances. The two flows are always quickest on different ways."""

WAYS = {"direct": "A, Z", "by_b": "A, B, Z", "by_c": "A, C, D, E, Z"}
FRAME_BYTES = {"voice": 206, "scan": 1446}
MARGIN_MS = 5
"""The quickest way leads by this much, so that real packets give a clear result."""


def variant(random):
    links = {"direct": (10000, 40), "by_b": (500, 1), "by_c": (4000, 4)}
    while random:
        slow, fast = random.sample(["by_b", "by_c"], 2)
        links = {
            "direct": (10000, random.randint(36, 60)),
            slow: (random.choice([500, 600, 800, 1000]), random.randint(1, 2)),
            fast: (random.choice([4000, 5000, 8000]), random.randint(3, 14)),
        }
        if is_clear(delays(links)):
            break
    ms = delays(links)
    order = {flow: sorted(WAYS, key=ms[flow].get) for flow in ms}
    return {
        "kbps": {way: each[0] for way, each in links.items()},
        "far": {way: each[1] for way, each in links.items()},
        "ms": ms,
        "slow": min(links, key=links.get),
        "name": {way: routers.replace(", ", "-") for way, routers in WAYS.items()},
        "propagation": {x: WAYS[order[x][0]].count(",") * links[order[x][0]][1] for x in ms},
        "best": {flow: WAYS[order[flow][0]] for flow in ms},
        "limit": {flow: round(ms[flow][order[flow][1]] - 1) for flow in ms},
    }


def delays(links):
    """Each flow's delay on each way. A link has its capacity in kb/s, and its delay in ms."""
    return {
        flow: {
            way: round(WAYS[way].count(",") * (8 * size / kbps + far), 1)
            for way, (kbps, far) in links.items()
        }
        for flow, size in FRAME_BYTES.items()
    }


def is_clear(ms):
    best = {min(each, key=each.get) for each in ms.values()}
    leads = [sorted(each.values())[1] - min(each.values()) for each in ms.values()]
    return best == {"by_b", "by_c"} and min(leads) >= MARGIN_MS
