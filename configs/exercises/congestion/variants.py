"""Other rates, in kb/s. Only the middle one of the three flows to F fits beside the camera."""

from itertools import product

RATES = [
    (large, middle, small, camera)
    for large, middle, small, camera in product(
        (620, 650, 680, 700), (400, 420, 450), (180, 200, 220, 250), (450, 480, 500)
    )
    if large + small <= 900 and min(large + middle, large + camera) >= 1100
]


def variant(random):
    flows = ["video", "backup", "voice"]
    large, middle, small, camera = 650, 450, 250, 450
    if random:
        random.shuffle(flows)
        large, middle, small, camera = random.choice(RATES)
    rate = dict(zip(flows, (large, middle, small), strict=True))
    ingress = {"video": "A", "voice": "A", "backup": "B"}
    return {
        "rate": rate | {"camera": camera},
        "total": large + middle + small,
        "largest": flows[0],
        "middle": flows[1],
        "smallest": flows[2],
        "ingress": ingress,
        "solved": {x: f"{ingress[x]}, C, {'D, E, ' * (x == flows[1])}F" for x in flows},
        "grown": 1050 - camera,
    }
