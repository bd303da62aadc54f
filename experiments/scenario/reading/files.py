"""Finds a user's file or a built-in one, reads it, and decodes it however it was saved."""

import codecs
import os
import re
import stat
from pathlib import Path
from typing import Literal

import configs
from controllers.errors import InputError, unknown
from experiments.scenario.reading.limits import MAX_BYTES

Kind = Literal["topology", "scenario"]
_FOLDERS = {"topology": "topologies", "scenario": "scenarios"}

UNKNOWN_BYTE = "\ufdd0"
"""Stands for a byte whose meaning depends on the code page. It is a Unicode noncharacter."""

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook, a document or a zip archive; save it as CSV or plain text",
    b"\xd0\xcf\x11\xe0": "an Excel or Word file; save it as CSV or plain text",
    b"{\\rtf": "rich text; save it as plain text",
    b"\x1f\x8b": "compressed; unpack it with gunzip",
}
_BINARY = "not text; save the file as UTF-8"
_FENCE = re.compile(r"```\w*\n")
_SAMPLE = 4096
_MOST_STRAY_BYTES = 100_000

# The bytes that Windows reads alike in Western and Central Europe, Turkey and the Baltic states.
_LETTERS = {0xDC00 + ord(letter): letter for letter in "ÄÉÓÖÜßäéóöü"}
_SIGNS = {0xDC00 + ord(sign): sign for sign in "\N{NO-BREAK SPACE}\N{MICRO SIGN}°"}
_STRAY = re.compile("[\udc80-\udcff]")
_STRAY_WORD = re.compile("(?<![A-Za-z])[A-Za-z]*[\udc80-\udcff][A-Za-z\udc80-\udcff]*")


def built_in(kind: Kind) -> dict[str, Path]:
    folder = Path(configs.__file__).parent / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(kind: Kind, source: str, folder: Path = Path()) -> Path:
    """The file that `source` names. A file in `folder` is preferred to a built-in name."""
    path = folder / source
    try:
        if path.exists() and not path.is_dir():
            return path
        if source in built_in(kind):
            return built_in(kind)[source]
        if path.is_dir():
            raise InputError(f"{path} is a folder, not a {kind} file")
        beside = sorted(path.parent.glob("*.y*ml"))
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {source!r}: {getattr(error, 'strerror', error)}") from None
    files = [str(Path(source).with_name(file.name)) for file in beside]
    raise InputError(f"no such file, and an {unknown(kind, source, [*built_in(kind), *files])}")


def read_text(path: Path, fallback: str | None = None) -> str:
    """`fallback` is the code page to assume for a file that is not Unicode."""
    return fully_decoded(decode(read_bytes(path), path, fallback), path)


def read_bytes(path: Path) -> bytes:
    return within_limit(read_start(path), path)


def read_start(path: Path) -> bytes:
    """The whole file, or enough to show that it is too large. A pipe is read if it has a writer."""
    try:
        with open(path, "rb", opener=_without_waiting) as file:
            mode = os.fstat(file.fileno()).st_mode
            if not stat.S_ISREG(mode):
                if not (stat.S_ISFIFO(mode) or file.isatty()):
                    raise InputError(f"{path} is a device, not a file")
                os.set_blocking(file.fileno(), True)
            raw = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if not raw and stat.S_ISFIFO(mode):
        raise InputError(f"{path} is a pipe, and nothing was written to it")
    return raw


def _without_waiting(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))


def within_limit(raw: bytes, path: Path) -> bytes:
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_BYTES >> 20} MiB")
    return raw


def decode(raw: bytes, path: Path, fallback: str | None = None) -> str:
    """The text, with each line ending in a line feed.

    Without `fallback`, it may hold `UNKNOWN_BYTE`: pass the parts that matter to `fully_decoded`.
    """
    for start, kind in _NOT_TEXT.items():
        if raw.startswith(start):
            raise InputError(f"{path}: this is {kind}")
    encoding = _encoding(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{path}: damaged {encoding.upper()}, or not text") from None
        if b"\0" in raw.rstrip(b"\0"):
            raise InputError(f"{path}: {_BINARY}") from None
        text = raw.decode(fallback, errors="replace") if fallback else _decode_code_page(raw)
    text = text.rstrip("\0\x1a").replace("\ufeff", "")  # Ctrl-Z ends a DOS file.
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text or (raw.startswith(b"\0") and not text):
        raise InputError(f"{path}: {_BINARY}")
    fenced = _FENCE.match(text) and text.rstrip().endswith("\n```")  # As pasted from Markdown.
    return "\n" + text.rstrip()[:-3].partition("\n")[2] if fenced else text


def fully_decoded(text: str, path: Path, line: int = 1) -> str:
    """Return the text, or refuse it if it has an `UNKNOWN_BYTE`. The text starts on `line`."""
    if (position := text.find(UNKNOWN_BYTE)) < 0:
        return text
    before, after = text[max(0, position - 20) : position], text[position : position + 20]
    word = re.split(r"[\s,;]", before)[-1] + re.split(r"[\s,;]", after)[0]
    line += text.count("\n", 0, position)
    raise InputError(
        f"{path}:{line}: not Unicode text; save the file as UTF-8, "
        f"since {word.replace(UNKNOWN_BYTE, '?')!r} reads differently in each code page"
    )


def _encoding(raw: bytes) -> str:
    for mark, name in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return name
    # In UTF-16, digits, spaces and line ends all have a zero byte, on the same side.
    sample = raw[:_SAMPLE].rstrip(b"\0")
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if 16 * abs(even - odd) > len(sample) and 4 * min(even, odd) <= max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _decode_code_page(raw: bytes) -> str:
    text = raw.decode(errors="surrogateescape")
    if len(text) - len(raw.decode(errors="ignore")) > _MOST_STRAY_BYTES:
        return raw.decode(errors="replace").replace("\N{REPLACEMENT CHARACTER}", UNKNOWN_BYTE)
    return _STRAY_WORD.sub(lambda found: _STRAY.sub(UNKNOWN_BYTE, _decode_word(found[0])), text)


def _decode_word(word: str) -> str:
    """Decode the bytes that are safe: signs before a word, and a few accents in a Latin word."""
    bare = word.lstrip("".join(map(chr, _SIGNS)))
    signs = word.removesuffix(bare).translate(_SIGNS)
    return signs + (bare.translate(_LETTERS) if 2 * len(_STRAY.findall(bare)) < len(bare) else bare)
