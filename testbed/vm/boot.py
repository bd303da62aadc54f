"""The part of the initramfs that is made for each boot: init, and what init starts."""

import os
import shlex
import sys
import sysconfig
from collections.abc import Mapping
from pathlib import Path

from testbed.sandbox import processor
from testbed.sandbox.client import program_path, worker_command
from testbed.sandbox.worker import SCRATCH
from testbed.vm import host, initramfs

_HERE = Path(__file__).absolute().parent
_STREAM = 3
"""The descriptor on which init.sh opens the stream."""


def archive(virtual_time: bool) -> bytes:
    return initramfs.archive(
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
        _, suits_openblas = host.emulated_cpu(inherited)
        for name in (*processor.NUMPY, *(() if suits_openblas else processor.OPENBLAS)):
            environment.pop(name, None)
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
