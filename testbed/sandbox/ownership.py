"""Files made under sudo belong to the user who called sudo."""

import contextlib
import os
from pathlib import Path


def sudo_caller() -> tuple[int, int] | None:
    """The user and group that ran sudo, when this process is root by way of it."""
    user, group = os.environ.get("SUDO_UID", ""), os.environ.get("SUDO_GID", "")
    if hasattr(os, "geteuid") and os.geteuid() == 0 and user.isdigit() and group.isdigit():
        return int(user), int(group)
    return None


def hand_over(path: Path) -> None:
    """Give one file or folder that we made to the caller of sudo."""
    if caller := sudo_caller():
        with contextlib.suppress(PermissionError):  # Shared folders of a VM have fixed owners.
            os.chown(path, *caller, follow_symlinks=False)


def make_folder(path: Path) -> None:
    """Make a folder and its parents, and hand over those that are new."""
    for folder in reversed([path, *path.parents]):
        if not folder.is_dir():
            folder.mkdir(exist_ok=True)
            hand_over(folder)
