"""How much memory a lab may still take here, within the machine and within any container."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_PROC = Path("/proc")
_FILES = {
    "cgroup2": ("memory.max", "memory.current", ""),
    "cgroup": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
"""The files with the limit and the usage, and the prefix of statistics that include subgroups."""


@dataclass(frozen=True, order=True)
class FreeMemory:
    megabytes: int
    where: str


def free_memory(proc: Path = _PROC) -> FreeMemory | None:
    """The memory left under the tightest limit.

    Caches count as free. Swap does not, since swapping would delay packets.
    """
    limits = []
    with suppress(OSError, KeyError):
        limits.append(
            FreeMemory(_read_counters(proc / "meminfo")["MemAvailable"] >> 10, "on this machine")
        )
    with suppress(OSError, ValueError):
        for kind, group in _cgroups(proc):
            with suppress(OSError, ValueError):  # Without a limit it reads `max`, or is missing.
                limits.append(_left_in(group, *_FILES[kind]))
    return min(limits, default=None)


def _read_counters(path: Path) -> dict[str, int]:
    return {key: int(n) for key, n in re.findall(r"(?m)^(\w+):? +(\d+)", path.read_text())}


def _cgroups(proc: Path) -> Iterator[tuple[str, Path]]:
    """This process's memory control groups, and all their ancestors."""
    own = {}
    for line in (proc / "self/cgroup").read_text(errors="replace").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = Path(path)
    for line in (proc / "self/mountinfo").read_text(errors="replace").splitlines():
        mount, _, system = line.partition(" - ")
        (root, point), kind = mount.split()[3:5], system.split()[0]
        if kind in own and own[kind].is_relative_to(root):
            below = own[kind].relative_to(root)
            yield from ((kind, Path(point, each)) for each in (below, *below.parents))


def _left_in(group: Path, limit: str, usage: str, prefix: str) -> FreeMemory:
    most, used = (int((group / name).read_text()) for name in (limit, usage))
    counters = _read_counters(group / "memory.stat")
    cached = sum(counters.get(f"{prefix}{kind}_file", 0) for kind in ("active", "inactive"))
    left = max(0, most - used + cached)
    return FreeMemory(left >> 20, f"under this container's or service's limit of {most >> 20:,} MB")
