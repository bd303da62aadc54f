"""Tell one mplslab from another. Two clones may share a version and still decide differently."""

import hashlib
from functools import cache
from importlib import metadata
from pathlib import Path

_PACKAGES = ("controllers", "experiments", "testbed")


@cache
def build() -> str:
    """A digest of the code that results depend on."""
    root, code = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for name in _PACKAGES for path in (root / name).rglob("[!.]*.py")):
        code.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return code.hexdigest()[:12]


def described() -> str:
    try:
        return f"{metadata.version('mplslab')} (code {build()})"
    except metadata.PackageNotFoundError:
        return f"code {build()}"
