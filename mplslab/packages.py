"""Make sure that `controllers`, `experiments`, `testbed` and `configs` mean mplslab's packages.

Python looks in a script's own folder first, and users choose those names too.
"""

import sys
import warnings
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path
from pkgutil import iter_modules

_PACKAGES = ("configs", "controllers", "experiments", "testbed")
_INSTALLED_IN = Path(__file__).resolve().parents[1]


def _check(name: str) -> None:
    ours = _INSTALLED_IN / name / "__init__.py"
    found = find_spec(name)
    if found and found.origin and Path(found.origin).resolve() != ours.resolve():
        theirs = Path(found.origin)
        place = theirs.parent if found.submodule_search_locations else theirs
        raise ImportError(
            f"mplslab has a package named {name!r}, and Python finds your {place} first. "
            "Rename yours, or move it out of the folder that Python starts in."
        )
    if folders := _plain_folders(name):
        _share_name(name, ours, folders)


def _plain_folders(name: str) -> list[str]:
    """The user's folders of that name that have no `__init__.py`."""
    specs = (PathFinder.find_spec(name, [entry]) for entry in sys.path)
    return [
        folder
        for spec in specs
        if spec and not spec.origin
        for folder in spec.submodule_search_locations or ()
    ]


def _share_name(name: str, ours: Path, folders: list[str]) -> None:
    """Import our package, and let the user's modules be imported under the same name."""
    own = {module.name for module in iter_modules([str(ours.parent)])}
    for folder in folders:
        if hidden := sorted(own & {module.name for module in iter_modules([folder])}):
            warnings.warn(
                f"mplslab has a module named {name}.{hidden[0]}, so the one in your {folder} "
                "cannot be imported. Rename your folder if you need to import it.",
                stacklevel=1,
            )
    # A package with `__init__.py` wins wherever it is on the path, and workers inherit the path.
    if str(_INSTALLED_IN) not in sys.path:
        sys.path.append(str(_INSTALLED_IN))
    if getattr(sys.modules.get(name), "__file__", None) is None:
        sys.modules.pop(name, None)
    import_module(name).__path__ = [str(ours.parent), *folders]


for _name in _PACKAGES:
    _check(_name)
