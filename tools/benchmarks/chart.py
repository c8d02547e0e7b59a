"""Small bar charts, side by side, as SVG."""
from collections.abc import Mapping
from pathlib import Path

import matplotlib
from matplotlib import pyplot

from .common import number


def draw(path: Path, panels: Mapping[str, Mapping[str, float]], columns: int, stress: str) -> None:
    """One panel for each title. Bars whose label starts with `stress` stand out."""
    matplotlib.use("svg")
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "galloper", "font.size": 9})
    rows = -(-len(panels) // columns)
    height = rows * (0.6 + 0.24 * max(len(bars) for bars in panels.values()))
    figure, axes = pyplot.subplots(rows, columns, figsize=(10, height), squeeze=False)
    for axis in axes.flat[len(panels):]:
        axis.remove()
    for axis, (title, bars) in zip(axes.flat, panels.items()):
        drawn = axis.barh(list(bars), list(bars.values()),
                          color=["#c8501e" if name.startswith(stress) else "#8c9aa8" for name in bars])
        axis.bar_label(drawn, [number(value) for value in bars.values()], padding=3)
        axis.set_title(title, loc="left", fontsize=9, fontweight="bold")
        axis.set_xlim(0, 1.25 * max(bars.values()))
        axis.invert_yaxis()
        axis.set_xticks([])
        axis.tick_params(length=0)
        for side in "top", "right", "bottom":
            axis.spines[side].set_visible(False)
    figure.tight_layout()
    figure.savefig(path, facecolor="white", metadata={"Date": None})
