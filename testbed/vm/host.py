"""What this machine offers the lab VM: its architecture, its programs and KVM."""

import os
import platform
import subprocess
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal

from controllers.errors import SetupError
from testbed.sandbox.commands import find_program


@dataclass(frozen=True)
class Architecture:
    name: str
    """As Debian spells it."""
    emulator: str
    emulator_package: str
    machine: str
    emulated_cpu: str
    openblas_cpus: Mapping[str, str]
    """For each of OpenBLAS's core types, a QEMU processor with the instructions that it uses."""
    console: str


# Nehalem is the oldest model that NumPy's wheels run on. Newer ones are slower to emulate.
_NEHALEM = "Nehalem,+rdrand"
_AVX = f"{_NEHALEM},level=13,+xsave,+xsaveopt,+avx"  # With +xsave alone, Linux leaves AVX off.
_AVX2 = f"{_AVX},+avx2,+fma,+f16c,+bmi1,+bmi2,+movbe,+abm"
_AVX512 = f"{_AVX2},+avx512f,+avx512cd,+avx512bw,+avx512dq,+avx512vl"
_X86_CPUS = {
    **dict.fromkeys(("prescott", "core2", "penryn", "dunnington", "atom", "nehalem"), _NEHALEM),
    "sandybridge": _AVX,
    **dict.fromkeys(("haswell", "zen"), _AVX2),
    "skylakex": _AVX512,
    "cooperlake": f"{_AVX512},+avx512-bf16",
}
_ARM_CPUS = {
    **dict.fromkeys(("armv8", "cortexa53", "cortexa57", "cortexa72", "cortexa73"), "cortex-a72"),
    "neoversen1": "neoverse-n1",
    **dict.fromkeys(("armv8sve", "neoversen2", "neoversev1", "neoversev2"), "max"),
}
_ARCHITECTURES = {
    "x86_64": Architecture(
        "amd64", "qemu-system-x86_64", "qemu-system-x86", "pc", _NEHALEM, _X86_CPUS, "ttyS0"
    ),
    "aarch64": Architecture(
        "arm64",
        "qemu-system-aarch64",
        "qemu-system-arm",
        "virt,gic-version=max",
        "cortex-a72",
        _ARM_CPUS,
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
    """KVM if it can be used, else QEMU's software emulation (TCG), which virtual time needs."""
    if virtual_time or not os.access(_KVM_DEVICE, os.R_OK | os.W_OK):
        return "tcg"
    if architecture().name == "arm64":  # It has no flag: the device exists only where KVM works.
        return "kvm"
    return "kvm" if {"vmx", "svm"} & set(_CPU_INFO.read_text().split()) else "tcg"


def emulated_cpu(environment: Mapping[str, str] = os.environ) -> tuple[str, bool]:
    """The processor to emulate, and whether it has all that OPENBLAS_CORETYPE asks for."""
    ours = architecture()
    core = environment.get("OPENBLAS_CORETYPE", "").lower()
    cpu = ours.openblas_cpus.get(core) if core else ours.emulated_cpu
    if cpu and (cpu == ours.emulated_cpu or _can_emulate(cpu)):
        return cpu, True
    return ours.emulated_cpu, False


@cache
def _can_emulate(cpu: str) -> bool:
    """Ask QEMU, since this depends on its version: AVX came with 7.2."""
    ours = architecture()
    strict = ",enforce" if "," in cpu else ""  # Without it, QEMU leaves out a flag that it lacks.
    options = ["-machine", ours.machine, "-accel", "tcg", "-cpu", cpu + strict, "-display", "none"]
    emulator = program(ours.emulator, ours.emulator_package)
    command = [emulator, "-nodefaults", "-no-user-config", *options, "-S", "-monitor", "stdio"]
    return not subprocess.run(command, input=b"quit\n", capture_output=True, check=False).returncode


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
