"""Write a file that the user named, and never over another unless told to."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from controllers.errors import InputError
from experiments.disk import cannot_write
from testbed.ownership import hand_over, make_folder


def check_free(path: Path, force: bool) -> None:
    if not force and os.path.lexists(path):
        raise InputError(f"{path} exists; choose another name, or add --force to replace it")
    if path.exists() and not path.is_file():  # Root could otherwise replace a device.
        raise InputError(f"cannot write {path}: it is not an ordinary file")


def save(path: Path, content: bytes, force: bool) -> None:
    """It appears whole or not at all, so a full disk leaves what was there."""
    check_free(path, force)
    with drafted(path, content) as draft:
        draft.replace(path)


@contextmanager
def drafted(path: Path, content: bytes) -> Iterator[Path]:
    """The content in a file beside `path`, for the block to put in its place."""
    draft = path.with_name(f".mplslab-{os.getpid()}")
    try:
        make_folder(path.parent)
        file = draft.open("xb")
        try:
            with file:
                file.write(content)
            hand_over(draft)
            yield draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
