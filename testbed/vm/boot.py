"""What the host prepares for each boot: init, its start script, and the guest's bytecode."""

import compileall
import importlib.util
import os
import re
import shlex
import sys
import sysconfig
import warnings
from collections.abc import Mapping
from pathlib import Path

from testbed.sandbox import processor
from testbed.sandbox.client import worker_command
from testbed.sandbox.commands import program_path
from testbed.sandbox.ownership import hand_over, sudo_caller
from testbed.sandbox.worker import SCRATCH
from testbed.vm import host, image

_HERE = Path(__file__).absolute().parent
_STREAM = 3
"""The descriptor on which init.sh opens the stream."""

_PACKAGES = (
    "controllers",
    "experiments",
    "testbed",
    "mininet",
    "networkx",
    "os_ken",
    "pyasn1",
    "pyroute2",
    "pysnmp",
)
_NEVER_IMPORTED = re.compile(r"/(networkx|os_ken|mininet)/(.*/)?(tests?|examples)/")


def archive(virtual_time: bool) -> bytes:
    """The part of the initramfs that is made for each boot: init, and what init starts."""
    return image.cpio_archive(
        {
            "init": (_HERE / "init.sh").read_bytes(),
            "start": os.fsencode(_start_script(virtual_time)),
        }
    )


def _start_script(virtual_time: bool, inherited: Mapping[str, str] = os.environ) -> str:
    environment = {
        **inherited,
        "PATH": program_path(),
        "LC_ALL": "C.UTF-8",
        "TMPDIR": str(SCRATCH),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    if host.accelerator(virtual_time) == "tcg":
        cpu, suits_openblas = host.emulated_cpu(inherited)
        for name in (*processor.NUMPY, *(() if suits_openblas else processor.OPENBLAS)):
            environment.pop(name, None)
        if "+avx2" in cpu:  # NumPy's AVX2 code sorts wrongly under QEMU 7.2. Its name has changed.
            environment["NPY_DISABLE_CPU_FEATURES"] = "AVX2 X86_V3"
    if Path(sysconfig.get_path("stdlib"), "distutils", "core.py").exists():
        # Mininet imports distutils, and setuptools' stand-in for it takes seconds to load.
        environment.setdefault("SETUPTOOLS_USE_DISTUTILS", "stdlib")
    variables = [f"{name}={value}" for name, value in environment.items()]
    on_host_files = shlex.join(["/busybox", "env", "-i", *variables, "/busybox", "chroot", "/host"])
    lines = ["set -e"]
    if virtual_time:
        pacer = [sys.executable, "-I", "-S", str(_HERE / "pacer.py"), str(_STREAM)]
        lines += [
            # There is one processor, and packets must not queue behind a program that starts.
            f"{on_host_files} chrt --fifo --pid 1 $(/busybox pidof ksoftirqd/0)",
            "mount -t tracefs tracefs /host/sys/kernel/tracing",
            f"{on_host_files} {shlex.join(pacer)}",
        ]
    lines.append(f"{on_host_files} {shlex.join(worker_command(_STREAM))}")
    return "\n".join(lines)


def compile_bytecode() -> None:
    """Compile the packages that the guest will import, where this user may write to them.

    The guest cannot store bytecode on its read-only files. It would compile each module at every
    boot, far more slowly than the host does.
    """
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            if os.access(folder, os.W_OK):
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    compileall.compile_dir(folder, quiet=2, rx=_NEVER_IMPORTED)
                _hand_over_bytecode(Path(folder))


def _hand_over_bytecode(package: Path) -> None:
    """Leave nothing of root's in a package that belongs to the caller of sudo."""
    if (caller := sudo_caller()) and package.stat().st_uid == caller[0]:
        for cache in package.rglob("__pycache__"):
            for path in (cache, *cache.iterdir()):
                hand_over(path)
