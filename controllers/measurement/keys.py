"""The SNMPv3 user of one lab."""

import secrets
from dataclasses import dataclass, field

USER = "mplslab"


def _fresh() -> bytes:
    return secrets.token_bytes(32)


@dataclass(frozen=True)
class Keys:
    """Master keys for HMAC-SHA-256 and AES-128, which each agent localises to its engine ID.

    They are drawn directly: to derive one from a passphrase, every program hashes a megabyte.
    """

    authentication: bytes = field(default_factory=_fresh, repr=False)
    privacy: bytes = field(default_factory=_fresh, repr=False)
