"""Python's collector of cycles, while many objects are made that are to stay."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_YOUNG = 500_000
"""More objects than 20,000 LSPs take. It also bounds what a policy or a what-if leaves behind."""

_unwalked = 0
"""Objects that were put among the old ones without a walk. The collector does not count them."""


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """At its usual pace, the collector would walk the new objects again and again."""
    global _unwalked
    if _unwalked > _MOST_YOUNG:  # Or a script that makes many runs would keep all their cycles.
        _unwalked = 0
        gc.collect()
    usual = gc.get_threshold()
    gc.set_threshold(_MOST_YOUNG)
    try:
        yield
    finally:
        _unwalked += gc.get_count()[0]
        gc.freeze()  # And back, which puts them among the old objects without a walk.
        gc.unfreeze()
        if usual[0] != _MOST_YOUNG:  # If not, another thread set it, and puts it back.
            gc.set_threshold(*usual)
