"""Turn a figure into a PNG with one pass of drawing.

Matplotlib's own layouts measure every label several times, which takes three times as long as the
drawing itself. A report's figures are plain grids, so their margins follow from a few lengths.
"""

import struct
import textwrap
import zlib
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.dates import AutoDateLocator
from matplotlib.figure import Figure

# In inches.
_DIGIT, _LINE, _TICKS = 0.082, 0.18, 0.32
_MOST_NARROW_LABELS = 6


def _left_margin(ax: Axes) -> float:
    low, high = sorted(ax.get_ylim())
    ticks = ax.yaxis.get_majorticklocs()
    labels = ax.yaxis.get_major_formatter().format_ticks([*ticks])
    shown = [len(label) for label, y in zip(labels, ticks, strict=True) if low <= y <= high]
    return 0.17 + _DIGIT * max(shown, default=0)


def _legend_height(figure: Figure) -> float:
    """Give the legend under the figure as many columns as fit, and return its height."""
    if not figure.legends:
        return 0.0
    old = figure.legends.pop()
    labels = [text.get_text() for text in old.get_texts()]
    widths = sorted((0.65 + 0.068 * len(label) for label in labels), reverse=True)
    columns = max(int((np.cumsum(widths) <= figure.get_figwidth()).sum()), 1)
    look: dict[str, Any] = {
        "frameon": False,
        "fontsize": 9,
        "borderaxespad": 0.1,
        "columnspacing": 1.4,
    }
    figure.legend(
        [*filter(None, old.legend_handles)], labels, loc="lower center", ncols=columns, **look
    )
    return 0.06 + 0.19 * -(-len(labels) // columns)


def _arrange(figure: Figure, legend: float) -> None:
    width, height = figure.get_size_inches()
    grid: Any = figure.axes[0].get_gridspec()
    figure.set_layout_engine("none")
    left, lines = max(map(_left_margin, figure.axes)), 1
    bottom = _TICKS + legend
    room = (width - 0.15 - grid.ncols * left) / sum(grid.get_width_ratios())
    for ax in figure.axes:
        own = room * grid.get_width_ratios()[ax.get_subplotspec().colspan.start]  # type: ignore[union-attr]
        words = textwrap.wrap(ax.get_title("left").replace("-\n", "-"), max(int(13 * own), 15))
        # A title with a set height is not measured against the axis' labels.
        ax.set_title("\n".join(words), loc="left", fontsize=10.5, y=1)
        lines = max(lines, len(words))
        ax.xaxis.set_label_coords(0.5, -0.2)
        ax.yaxis.set_label_coords(-0.1, 0.5)
        locator = ax.xaxis.get_major_locator()
        if own < 5 and isinstance(locator, AutoDateLocator):
            locator.maxticks, locator.minticks = dict.fromkeys(locator.maxticks, 6), 2
        for label in ax.texts if own < 5 and len(ax.texts) > _MOST_NARROW_LABELS else ():
            label.set_visible(False)
    top = 0.14 + _LINE * lines
    between = top + 0.08
    tall = (height - top - bottom - (grid.nrows - 1) * between) / grid.nrows
    grid.update(
        left=left / width,
        right=1 - 0.15 / width,
        top=1 - top / height,
        bottom=bottom / height,
        hspace=between / max(tall, 0.1),
        wspace=left * grid.ncols / (room * sum(grid.get_width_ratios())),
    )


def _encoded(pixels: np.ndarray) -> bytes:
    """Write RGB pixels as a PNG. For line drawings, unfiltered rows are quick and small."""
    height, width, _ = pixels.shape
    rows = np.zeros((height, 1 + 3 * width), np.uint8)
    rows[:, 1:] = pixels.reshape(height, -1)
    header = struct.pack(">II5B", width, height, 8, 2, 0, 0, 0)
    chunks = (b"IHDR" + header, b"IDAT" + zlib.compress(rows.tobytes(), 3), b"IEND")
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )


def png(figure: Figure, dpi: int) -> bytes:
    """Draw a figure at its present size."""
    legend = _legend_height(figure)
    for _ in range(2):  # the number of ticks, and so their width, depends on the panels' height
        _arrange(figure, legend)
    figure.set(dpi=dpi, facecolor="white")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return _encoded(np.asarray(canvas.buffer_rgba())[..., :3])
