"""Matplotlib, set up to leave no trace and to give SVG that can share a page with other SVG."""

import io
import logging
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from markupsafe import Markup

from experiments.report.palette import INK, MUTED, RULE
from testbed.ownership import sudo_caller


@contextmanager
def _quiet() -> Iterator[None]:
    """The browser draws the text, so the fonts and glyphs that Matplotlib lacks do not matter."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _own_cache() -> Iterator[None]:
    """Sudo may keep the caller's HOME, where a cache made by root would lock them out."""
    if not sudo_caller():
        yield
        return
    cache = Path("~root/.cache").expanduser()
    wanted = {"MPLCONFIGDIR": str(cache / "matplotlib"), "XDG_CACHE_HOME": str(cache)}
    before = {name: os.environ[name] for name in wanted if name in os.environ}
    os.environ.update(wanted)
    try:
        yield
    finally:
        for name in wanted:
            del os.environ[name]
        os.environ.update(before)


with _quiet(), _own_cache():  # Matplotlib chooses its folders and lists the fonts on import.
    import matplotlib.style
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

__all__ = ["Axes", "Figure", "Line2D", "house_style", "inline_svg"]

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "mplslab",
    "text.parse_math": False,
    "text.color": INK,
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans"],
    "axes.edgecolor": MUTED,
    "axes.labelcolor": MUTED,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-9, 9),
    "axes.grid": True,
    "axes.grid.axis": "y",
    "grid.color": RULE,
    "grid.linewidth": 0.6,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
    "ytick.left": False,
    "legend.frameon": False,
}


@contextmanager
def house_style() -> Iterator[None]:
    """Starts from the defaults, so that a user's matplotlibrc cannot change the report."""
    with _quiet(), matplotlib.style.context(["default", _STYLE]):
        yield


def inline_svg(figure: Figure, prefix: str, description: str) -> Markup:
    """The figure as an element whose ids all start with `prefix`.

    It is edited as a tree, not as text, so that no name in a label can be taken for markup.
    """
    text = io.StringIO()
    figure.savefig(text, format="svg")
    root = ElementTree.fromstring(text.getvalue())
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    for parent in list(root.iter()):
        # Matplotlib's style sheet would apply to the whole page.
        parent[:] = [child for child in parent if child.tag not in ("metadata", "style")]
        attributes = {}
        for name, value in parent.items():
            name = name.rpartition("}")[2]
            if name == "id" and parent.tag != "g":
                attributes[name] = f"{prefix}-{value}"
            elif name in ("href", "clip-path"):
                attributes[name] = value.replace("#", f"#{prefix}-")
            elif name != "id":
                attributes[name] = re.sub(r"\s+", " ", value).replace("'DejaVu Sans'", "Arial")
        parent.attrib = attributes
    root.attrib = {"viewBox": root.attrib["viewBox"], "role": "img", "aria-label": description}
    return Markup(ElementTree.tostring(root, encoding="unicode"))
