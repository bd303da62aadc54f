"""Parts of messages that os-ken encodes once. Building each afresh took most of an install."""

from collections.abc import Iterable
from typing import Any

from os_ken.ofproto import ofproto_v1_3_parser as parser


def encode(parts: Iterable[Any]) -> bytes:
    buffer = bytearray()
    for part in parts:
        part.serialize(buffer, len(buffer))
    return bytes(buffer)


class Actions(parser.OFPAction):  # type: ignore[misc]
    """Several actions that stand in a list as one."""

    def __init__(self, *actions: Any) -> None:
        self._bytes = encode(actions)
        self.len = len(self._bytes)

    def serialize(self, buffer: bytearray, offset: int) -> None:
        _put(buffer, offset, self._bytes)


class Fields(parser.OFPMatch):  # type: ignore[misc]
    def __init__(self, **fields: object) -> None:
        super().__init__(**fields)
        buffer = bytearray()
        super().serialize(buffer, 0)
        self._bytes = bytes(buffer)

    def serialize(self, buffer: bytearray, offset: int) -> int:
        _put(buffer, offset, self._bytes)
        return len(self._bytes)


def _put(buffer: bytearray, offset: int, data: bytes) -> None:
    """os-ken writes a header after what it heads, so there may be a gap to leave."""
    buffer += bytes(max(0, offset - len(buffer)))
    buffer[offset : offset + len(data)] = data
