"""Python's collector of cycles, while many objects are made that are to stay."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MOST_YOUNG = 500_000
"""More objects than 20,000 LSPs take. It also bounds what a policy or a what-if leaves behind."""


@contextmanager
def collecting_seldom() -> Iterator[None]:
    """At its usual pace, the collector would walk the new objects again and again."""
    usual = gc.get_threshold()
    gc.set_threshold(_MOST_YOUNG)
    try:
        yield
    finally:
        gc.freeze()  # And back, which puts them among the old objects without a walk.
        gc.unfreeze()
        gc.set_threshold(*usual)
