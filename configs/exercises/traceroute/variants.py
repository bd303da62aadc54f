"""Other routes. The LSP to E has a loop, and the one back takes a longer way than its plan."""

THERE = ["ABCDE", "AXYZE", "ABXYZE", "AXBCDE", "ABCYZE", "AXYCDE"]
BACK = [
    ("EZYXA", "EZYCBXA"),
    ("EDCBA", "EDCYXBA"),
    ("EZDCBA", "EZDCYXBA"),
    ("EDZYXA", "EDZYCBXA"),
    ("EDZYCBA", "EDZYCBXA"),
    ("EZDCYXA", "EZDCYXBA"),
]
"""A planned route, and the one that the starter has."""


def variant(random):
    there, (back, detour), turn = THERE[0], BACK[0], 3
    if random:
        there, (back, detour) = random.choice(THERE), random.choice(BACK)
        turn = random.randrange(2, len(there) - 1)
    onward, returning = 1, 2
    if random:
        onward, returning = random.sample(range(1, 100), 2)
    looping = there[: turn + 1] + there[turn - 1]
    return {
        "there": list(there),
        "back": list(back),
        "detour": list(detour),
        "loop": [there[turn - 1], there[turn]],
        "faulty": entries(looping, "E", onward)[:-1] + entries(there, "E", onward)[turn + 1 :],
        "detoured": entries(detour, "A", returning),
        "mended": entries(there, "E", onward),
        "planned": entries(back, "A", returning),
    }


def entries(route, egress, number):
    """The lines of an LSP. A label's hundreds tell whose it is, and the egress pops it."""
    labels = [100 * ("ABCDEXYZ".index(router) + 1) + number for router in route]
    rows = [(route[0], f"h-{egress}", f"push {labels[1]}", route[1])]
    for n in range(1, len(route) - 1):
        rows.append((route[n], labels[n], f"swap {labels[n + 1]}", route[n + 1]))
    rows.append((route[-1], labels[-1], "pop", f"h-{egress}"))
    return ["{:<10}{:<9}{:<11}{}".format(*row) for row in rows]
