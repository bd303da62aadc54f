"""Find the file that a name stands for: the user's own, or one of the built-in ones."""

from pathlib import Path
from typing import Literal

import configs
from controllers.errors import InputError, unknown

Kind = Literal["topology", "scenario"]
_FOLDERS = {"topology": "topologies", "scenario": "scenarios"}


def built_in(kind: Kind) -> dict[str, Path]:
    folder = Path(configs.__file__).parent / _FOLDERS[kind]
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def locate(kind: Kind, source: str, folder: Path = Path()) -> Path:
    """A file of that name in `folder` comes before a built-in name."""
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
