"""What made a result: the versions of mplslab and its libraries, and a digest of its code."""

import hashlib
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

_PACKAGES = ("controllers", "experiments", "testbed")
_LIBRARIES = {"openflow": ("mininet", "os-ken"), "kernel": ("mininet", "pyroute2"), "sim": ()}


@cache
def build() -> str:
    """Of the code that results depend on. Two clones may share a version and yet differ."""
    root, code = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for name in _PACKAGES for path in (root / name).rglob("[!.]*.py")):
        code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return code.hexdigest()[:12]


def described() -> str:
    try:
        return f"{metadata.version('mplslab')} (code {build()})"
    except metadata.PackageNotFoundError:
        return f"code {build()}"


def library_versions(dataplane: str) -> dict[str, str | None]:
    versions: dict[str, str | None] = {"python": platform.python_version()}
    for library in ("mplslab", *_LIBRARIES[dataplane]):
        versions[library] = None
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions


FORMAT = 1
