"""`doctor`: what this machine can do, and how to get the rest."""

import os
import sys
from dataclasses import dataclass

from rich.text import Text

from controllers.errors import LabError
from mplslab import __version__
from mplslab.cli.terminal.tables import console, table

_EXTRAS = ("link delay", "class marks", "SNMP agents")


@dataclass(frozen=True)
class _Finding:
    """`works` is None if the subject could not be tried."""

    subject: str
    works: bool | None
    detail: str


def examine() -> bool:
    """Print the findings. False if it is certain that no dataplane can carry real packets."""
    findings = [_Finding("sim dataplane", True, "needs nothing more")]
    if sys.platform == "linux":
        findings += _linux_findings()
    else:
        findings.append(_Finding("real packets", False, "they need Linux: use the Vagrant box"))
    rows = table("", "Works", "")
    verdicts = {True: ("yes", "green"), False: ("no", "red"), None: ("not tried", "yellow")}
    for finding in findings:
        rows.add_row(finding.subject, Text(*verdicts[finding.works]), finding.detail)
    console().print(f"mplslab {__version__}, Python {sys.version.split()[0]}\n", rows)
    return any(f.works is not False for f in findings[1:] if f.subject not in _EXTRAS)


def _linux_findings() -> list[_Finding]:
    from testbed import vm
    from testbed.sandbox import machine
    from testbed.sandbox.client import Sandbox

    features: machine.Features | None = None
    obstacle = "run doctor with sudo to try it; a run needs root as well"
    if os.geteuid() == 0:
        try:
            machine.require_programs("kernel")
            with Sandbox() as sandbox:
                features = sandbox.call(machine.probe)
        except LabError as error:
            obstacle = str(error)
    untried = None if os.geteuid() else False

    def dataplane(name: str, program: str, remedy: str) -> _Finding:
        subject = f"{name} dataplane"
        try:
            machine.require_programs(name)
        except LabError as error:
            return _Finding(subject, False, str(error))
        if features is None:
            return _Finding(subject, untried, obstacle)
        if fault := features.fault(name):
            return _Finding(subject, False, f"{fault}; {remedy}")
        return _Finding(
            subject, True, f"{program} {machine.version(program)}, Linux {features.release}"
        )

    def delay() -> _Finding:
        if features is None:
            return _Finding("link delay", untried, obstacle)
        detail = "netem" if features.netem else "the lab's delay line (the kernel has no netem)"
        return _Finding("link delay", True, detail)

    def marks() -> _Finding:
        if version := machine.version("nft"):
            return _Finding("class marks", True, f"nft {version}")
        detail = "no nft, so they depend on iperf's --tos: sudo apt-get install nftables"
        return _Finding("class marks", False, detail)

    def snmp() -> _Finding:
        try:
            machine.require_snmp()
        except LabError as error:
            return _Finding("SNMP agents", False, str(error))
        return _Finding("SNMP agents", True, f"net-snmp {machine.version('snmpd')}")

    def guest() -> _Finding:
        try:
            missing = vm.missing_packages()
        except LabError as error:
            return _Finding("lab VM", False, str(error))
        if missing:
            advice = f"`sudo ./lab demo --vm` installs it, or: apt-get install {' '.join(missing)}"
            return _Finding("lab VM", False, advice)
        speed = "KVM" if vm.accelerator() == "kvm" else "software emulation, so keep rates low"
        state = "prepared" if vm.is_prepared() else "will be prepared on first use"
        return _Finding("lab VM", True, f"{state}; {speed}")

    return [
        dataplane("openflow", "ovs-vswitchd", "--vm runs it in the lab VM"),
        dataplane("kernel", "iperf", "--dataplane kernel goes to the lab VM by itself"),
        delay(),
        marks(),
        snmp(),
        guest(),
    ]
