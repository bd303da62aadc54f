"""The configuration files, keys and environment variables of net-snmp's programs."""

import secrets
from dataclasses import dataclass, field
from pathlib import Path

from controllers import addressing
from controllers.topology import Topology
from testbed.emulated.snmp.mibs import MPLS_MIB, dotted, text

USER = "mplslab"
ADDRESS = ("127.0.0.1", 161)

MODULES = (
    "system_mib,snmpEngine,usmConf,usmStats,vacm_conf,"
    "interface,ifTable,ifXTable,nsCache,override,pass_persist"
)
"""The only modules that snmpd loads. Others would scan the machine's disks and processes."""

INTERFACE_CACHE_TIMEOUT = ".1.3.6.1.4.1.8072.1.5.3.1.2.1.3.6.1.2.1.2.2"
"""nsCacheTimeout of ifTable. It starts at 3 s, and only an SNMP set can change it."""

_SYS_NAME = ".1.3.6.1.2.1.1.5.0"
_IF_ALIAS = ".1.3.6.1.2.1.31.1.1.1.18"
_ALIAS_OCTETS = 64
_ETHERNET = 6


def _random_key() -> bytes:
    return secrets.token_bytes(32)


@dataclass(frozen=True)
class SnmpKeys:
    """The lab's master keys for HMAC-SHA-256 and AES-128. Each agent localises them to its engine.

    They are random bytes, since every program hashes a megabyte to derive a key from a passphrase.
    """

    authentication: bytes = field(default_factory=_random_key, repr=False)
    privacy: bytes = field(default_factory=_random_key, repr=False)


def prepare(folder: Path, name: str, lines: list[str]) -> None:
    """Make the folder of a program that is to run with `environment(folder)`."""
    folder.mkdir(mode=0o700)
    (folder / "state" / "cert_indexes").mkdir(parents=True)  # Or net-snmp reports making it.
    (folder / name).write_text("\n".join(lines) + "\n")


def environment(folder: Path) -> dict[str, str]:
    """Keep a program away from the machine's own settings, state and MIB files."""
    return {
        "SNMPCONFPATH": f"{folder}:{folder / 'state'}",
        "SNMP_PERSISTENT_DIR": str(folder / "state"),
        "MIBS": "",
        "MIBDIRS": "",
    }


def client(keys: SnmpKeys) -> list[str]:
    return [
        "defVersion 3",
        f"defSecurityName {USER}",
        "defSecurityLevel authPriv",
        "defAuthType SHA-256",
        f"defAuthMasterKey 0x{keys.authentication.hex()}",
        "defPrivType AES",
        f"defPrivMasterKey 0x{keys.privacy.hex()}",
        "oidOutputFormat 4",  # Numbers throughout.
        "timeout 5",  # The first request for an MPLS table must start Python.
        "retries 1",
    ]


def agent(
    topology: Topology, router: str, scale: float, keys: SnmpKeys, responder: str
) -> list[str]:
    """The lines of snmpd.conf. Names are in hexadecimal, so that none can be read as syntax."""
    lines = [
        f"agentAddress udp:{ADDRESS[0]}:{ADDRESS[1]}",
        "disablePerl true",
        "dontLogTCPWrappersConnects true",
        f"createUser {USER} SHA-256 -m 0x{keys.authentication.hex()} AES -m 0x{keys.privacy.hex()}",
        f"group lab usm {USER}",
        "view all included .1",
        f"view cache included {INTERFACE_CACHE_TIMEOUT}",
        'access lab "" usm priv exact all cache none',
        f"override {_SYS_NAME} octet_str 0x{text(router).hex()}",
        f"pass_persist {dotted(MPLS_MIB)} {responder}",
    ]
    for arc in topology.arcs_from[router]:
        alias = text(arc.target, _ALIAS_OCTETS).hex()
        lines += [
            f"override {_IF_ALIAS}.{addressing.ifindex(arc)} octet_str 0x{alias}",
            f"interface {addressing.interface(arc)} {_ETHERNET} {arc.capacity_bps / scale:.0f}",
        ]
    return lines
