"""Sets up Matplotlib: its import, the reports' style, and SVG that can be embedded in a page.

Import Matplotlib only through this module, so that it prints no warnings and leaves no files of
root's in a user's home.
"""

import io
import logging
import math
import os
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from markupsafe import Markup

from experiments.report.palette import INK, MUTED, RULE
from testbed.sandbox.ownership import sudo_caller


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide warnings about missing fonts and glyphs: the browser draws the text of a report."""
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
    """Use root's cache folder under sudo.

    Sudo may keep the caller's HOME, and the caller could not write to a cache that root made there.
    """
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

__all__ = ["Axes", "Figure", "Line2D", "inline_svg", "report_style", "titled_grid"]

# Sizes in inches. They are fixed because Matplotlib's own layout would draw everything twice.
_WIDTH, _LEFT, _RIGHT, _ROW = 9.6, 0.75, 0.15, 0.2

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
def report_style() -> Iterator[None]:
    """Starts from the defaults, so that a user's matplotlibrc cannot change the report."""
    with _quiet(), matplotlib.style.context(["default", _STYLE]):
        yield


def titled_grid(
    title: str,
    stamp: str,
    panels: int,
    keys: Sequence[tuple[str, Line2D]],
    *,
    height: float,
    between: float,
    shared_y: bool = False,
    columns: int | None = None,
    title_lines: int = 1,
) -> tuple[Figure, list[Axes]]:
    """A figure with a title, the `stamp` that gives the data's origin, empty panels and a legend.

    Each panel is `height` inches high, with `between` inches from one row to the next. With
    `shared_y`, only the first panel of a row has numbers and a title on the y axis.
    """
    columns = columns or (2 if panels == 4 else min(3, panels))
    rows = math.ceil(panels / columns)
    longest = max((len(name) for name, _ in keys), default=0)
    key_columns = max(1, min(len(keys), 120 // (8 + longest)))
    notes = textwrap.wrap(stamp, 160)
    taller = 0.16 * (title_lines - 1)
    top, between = 0.62 + 0.16 * len(notes) + taller, between + taller
    bottom = 0.55 + _ROW * math.ceil(len(keys) / key_columns)
    whole = top + rows * height + (rows - 1) * between + bottom
    figure = Figure(figsize=(_WIDTH, whole))
    figure.text(0, 1 - 0.18 / whole, title, size=10.5, weight="bold")
    for index, note in enumerate(notes):
        figure.text(0, 1 - (0.37 + 0.16 * index) / whole, note, size=8.5, color=MUTED)
    grid = figure.add_gridspec(
        rows,
        columns,
        left=_LEFT / _WIDTH,
        right=1 - _RIGHT / _WIDTH,
        top=1 - top / whole,
        bottom=bottom / whole,
        wspace=0.07 if shared_y else 0.1 * columns,
        hspace=between / height,
    )
    made = [figure.add_subplot(grid[divmod(index, columns)]) for index in range(panels)]
    for index, axes in enumerate(made):
        if shared_y and index % columns:
            axes.tick_params(labelleft=False)
            axes.yaxis.label.set_visible(False)
    if keys:
        # Matplotlib leaves out a label that starts with an underscore, so the names go in later.
        handles = [handle for _, handle in keys]
        legend = figure.legend(handles, ["-"] * len(keys), loc="lower center", ncols=key_columns)
        for text, (name, _) in zip(legend.get_texts(), keys, strict=True):
            text.set_text(name)
    return figure, made


def inline_svg(figure: Figure, prefix: str, description: str) -> Markup:
    """The figure as an SVG element whose ids all start with `prefix`.

    The SVG is edited as a tree, not as text, so that no name in a label can be taken for markup.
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
