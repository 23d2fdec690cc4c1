"""What all plots share."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure


def plain(text: str) -> str:
    """A user's text, so that matplotlib neither reads it as a formula nor hides it."""
    return text.replace("$", r"\$").replace("_", "\N{ZERO WIDTH SPACE}_", 1)


def panels(title: str, heights: list[float], *, share_x: bool = True) -> tuple[Figure, list[Axes]]:
    """A figure of panels, one above the other. No window or display is involved."""
    figure = Figure(figsize=(11, 1 + 1.5 * sum(heights)), layout="constrained")
    grid = figure.subplots(len(heights), sharex=share_x, height_ratios=heights, squeeze=False)
    figure.suptitle(plain(title))
    for axes in grid[:, 0]:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    return figure, list(grid[:, 0])


def legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize="small")
