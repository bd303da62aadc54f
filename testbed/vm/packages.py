"""Fetch the distribution's kernel and BusyBox, and unpack them without installing anything."""

import os
import re
import subprocess
from pathlib import Path

from controllers.errors import SetupError
from testbed.sandbox.client import find_program, program_path
from testbed.vm import host

_KERNEL_PART = re.compile(
    r"^\s*Depends: (linux-(?:image|binary|base|modules|modules-extra)-\d\S*)", re.M
)
_TIME_LIMIT_S = 1800


def unpack_into(folder: Path) -> Path:
    """Download the packages to `folder`, and return the root of their merged contents."""
    if not find_program("apt-get"):
        raise SetupError(
            "the lab VM takes its kernel from Debian's or Ubuntu's packages, and this machine has "
            "no apt-get. Prepare it on one that has, and set MPLSLAB_CACHE to a copy of its cache."
        )
    names = [*kernel_packages(), "busybox-static"]
    _run(
        ["apt-get", "download", *names],
        folder,
        advice="Check the network, run sudo apt-get update, and try again.",
    )
    root = folder / "root"
    for package in sorted(folder.glob("*.deb")):
        _run(["dpkg", "-x", str(package), str(root)], folder)
    return root


def kernel_packages() -> list[str]:
    """The packages that hold the current general-purpose kernel and all its modules.

    The smaller cloud kernels will not do: Debian's has no 9p file system.
    """
    debian, ubuntu = f"linux-image-{host.architecture().name}", "linux-image-generic"
    for metapackage in (debian, ubuntu):
        if direct := _kernel_parts([metapackage]):
            return sorted({*direct, *_kernel_parts(direct)})
    raise SetupError(
        f"apt knows neither {debian} nor {ubuntu}, so the lab VM has no kernel: "
        "run sudo apt-get update"
    )


def _kernel_parts(packages: list[str]) -> list[str]:
    # An unknown package is an answer here, and apt-cache reports it as a failure.
    return _KERNEL_PART.findall(_run(["apt-cache", "depends", *packages], check=False))


def _run(
    command: list[str], folder: Path | None = None, *, check: bool = True, advice: str = ""
) -> str:
    failure = f"the lab VM could not be prepared: {' '.join(command)}"
    try:
        done = subprocess.run(
            host.tied_to_this_thread(command),
            cwd=folder,
            env={**os.environ, "PATH": program_path(), "LC_ALL": "C"},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIME_LIMIT_S,
        )
    except subprocess.TimeoutExpired:
        raise SetupError(f"{failure} did not end within {_TIME_LIMIT_S} s") from None
    if check and done.returncode:
        raise SetupError(f"{failure} failed:\n{done.stderr.strip()}\n{advice}".strip())
    return done.stdout
