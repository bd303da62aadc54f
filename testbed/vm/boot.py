"""The part of the initramfs that is made for each boot: init, and what init starts."""

import os
import shlex
import sys
import sysconfig
from pathlib import Path

from testbed.sandbox import program_path, worker_command
from testbed.vm import initramfs
from testbed.worker import SCRATCH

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


def _start_script(virtual_time: bool) -> str:
    environment = {
        **os.environ,
        "PATH": program_path(),
        "LC_ALL": "C.UTF-8",
        "TMPDIR": str(SCRATCH),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    if Path(sysconfig.get_path("stdlib"), "distutils", "core.py").exists():
        # Mininet imports distutils, and setuptools' stand-in for it takes seconds to load.
        environment.setdefault("SETUPTOOLS_USE_DISTUTILS", "stdlib")
    variables = [f"{name}={value}" for name, value in environment.items()]
    in_host_files = ["/busybox", "env", "-i", *variables, "/busybox", "chroot", "/host"]
    commands = []
    if virtual_time:
        pacer = [sys.executable, "-I", "-S", str(_HERE / "pacer.py"), str(_STREAM)]
        commands.append(["mount", "-t", "tracefs", "tracefs", "/host/sys/kernel/tracing"])
        commands.append([*in_host_files, *pacer])
    commands.append([*in_host_files, *worker_command(_STREAM)])
    return " &&\n".join(shlex.join(command) for command in commands)
