"""What this machine offers the lab VM: its architecture, its programs and KVM."""

import os
import platform
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from controllers.errors import SetupError
from testbed.sandbox.client import find_program


@dataclass(frozen=True)
class Architecture:
    name: str
    """As Debian spells it."""
    emulator: str
    emulator_package: str
    machine: str
    emulated_cpu: str
    console: str


_ARCHITECTURES = {
    # Nehalem is the oldest model that NumPy's wheels run on. Newer ones are slower to emulate.
    "x86_64": Architecture(
        "amd64", "qemu-system-x86_64", "qemu-system-x86", "pc", "Nehalem,+rdrand", "ttyS0"
    ),
    "aarch64": Architecture(
        "arm64",
        "qemu-system-aarch64",
        "qemu-system-arm",
        "virt,gic-version=max",
        "cortex-a72",
        "ttyAMA0",
    ),
}
_CPU_INFO = Path("/proc/cpuinfo")
_KVM_DEVICE = Path("/dev/kvm")


def architecture() -> Architecture:
    """The host's architecture, which is the guest's too, since it runs the host's programs."""
    if sys.platform != "linux" or platform.machine() not in _ARCHITECTURES:
        raise SetupError(
            "the lab VM needs Linux on x86-64 or arm64, "
            f"and this is {platform.system()} on {platform.machine()}"
        )
    return _ARCHITECTURES[platform.machine()]


def accelerator(virtual_time: bool = False) -> Literal["kvm", "tcg"]:
    """KVM where it can be used, else QEMU's software emulation, which alone counts instructions."""
    if virtual_time or not os.access(_KVM_DEVICE, os.R_OK | os.W_OK):
        return "tcg"
    if architecture().name == "arm64":  # It has no flag: the device exists only where KVM works.
        return "kvm"
    return "kvm" if {"vmx", "svm"} & set(_CPU_INFO.read_text().split()) else "tcg"


def missing_packages() -> list[str]:
    """The system packages to install before the lab VM can start."""
    ours = architecture()
    packages = {ours.emulator: ours.emulator_package, "setpriv": "util-linux"}
    return [package for name, package in packages.items() if not find_program(name)]


def require_packages() -> None:
    if missing := missing_packages():
        raise _not_installed(" ".join(missing))


def program(name: str, package: str) -> str:
    """The path of a program, or an error that names the package to install."""
    if path := find_program(name):
        return path
    raise _not_installed(package)


def tied_to_this_thread(command: list[str]) -> list[str]:
    """`command`, changed so that the kernel kills it when the thread that starts it ends."""
    return [program("setpriv", "util-linux"), "--pdeathsig", "KILL", *command]


def _not_installed(packages: str) -> SetupError:
    return SetupError(
        f"the lab VM needs {packages}: run sudo apt-get install --no-install-recommends {packages}"
    )
