"""What made a result: its format, the versions of mplslab and its libraries, and a code hash."""

import hashlib
import platform
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from controllers.dataplanes.kinds import dataplane_kind

_PACKAGES = ("controllers", "experiments", "testbed")

FORMAT = 1
"""The version of the result formats, which every result file states."""


@cache
def build() -> str:
    """A hash of the code that results depend on. Two clones may share a version and yet differ."""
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
    for library in ("mplslab", *dataplane_kind(dataplane).libraries):
        versions[library] = None
        with suppress(metadata.PackageNotFoundError):
            versions[library] = metadata.version(library)
    return versions
