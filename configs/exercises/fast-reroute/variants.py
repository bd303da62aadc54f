"""Other labels for the two LSPs."""


def variant(random):
    if random is None:
        return {"at_b": [201, 202], "at_c": [301, 302], "editable": ""}
    at_b, at_c = random.sample(range(200, 300), 2), random.sample(range(300, 400), 2)
    return {"at_b": at_b, "at_c": at_c, "editable": "B, X, Y"}
