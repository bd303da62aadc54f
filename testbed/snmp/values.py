"""SNMP's values, as snmpd's pass_persist protocol spells them: a type, and one line of text."""

Oid = tuple[int, ...]
Value = tuple[str, str]

MPLS_MIB: Oid = (1, 3, 6, 1, 2, 1, 10, 166)


def dotted(oid: Oid) -> str:
    return "".join(f".{part}" for part in oid)


def text(name: str, most_octets: int = 255) -> bytes:
    """UTF-8, cut between two characters if it is too long."""
    return name.encode(errors="replace")[:most_octets].decode(errors="ignore").encode()


def integer(number: int) -> Value:
    return "integer", str(number)


def truth(holds: bool) -> Value:
    return integer(1 if holds else 2)


def unsigned(number: int) -> Value:
    return "gauge", str(min(number, (1 << 32) - 1))


def counter32(number: int) -> Value:
    return "counter", str(number % (1 << 32))


def counter64(number: int) -> Value:
    return "counter64", str(number % (1 << 64))


def ticks(number: int) -> Value:
    return "timeticks", str(number)


def octets(data: bytes) -> Value:
    return "octet", data.hex(" ")


def pointer(oid: Oid | None) -> Value:
    return "objectid", dotted(oid or (0, 0))
