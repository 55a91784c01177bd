"""What every PNG has in common. Only matplotlib's object API is used, since pyplot is not safe in threads."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any
from zoneinfo import ZoneInfo

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.font_manager import findfont, get_font

from tclcore.analysis.display import GREY, ORANGE, one_line

_FONT = "DejaVu Sans"
# The style is global to the process while it is in force.
_DRAWING = Lock()


@contextmanager
def canvas(width: float, height: float, *, fitted: bool = True) -> Iterator[Figure]:
    """A figure of this size [in], to be drawn and saved inside the block.

    Fitting the panels to their labels takes longer than drawing them. Without it, `panel` places each.
    """
    style: dict = {
        "font.family": _FONT,
        "font.size": 9,
        "text.parse_math": False,
        "text.usetex": False,
        "axes.titlesize": 10,
        "axes.titlelocation": "left",
        "axes.titley": 1.0,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.axisbelow": True,
        "grid.color": "#e6e6e6",
        "legend.frameon": False,
    }
    with _DRAWING, mpl.rc_context(style):
        figure = Figure((width, height), dpi=110)
        figure.set_layout_engine("constrained" if fitted else "none")
        yield figure


def add_title(figure: Figure, title: str, credit: str = "") -> None:
    """A title at the top left, and the credit for the weather at the bottom right."""
    figure.suptitle(drawable(title, 110), x=0.006, ha="left", size=13)
    if credit:
        figure.supxlabel(drawable(credit, 140), x=0.994, ha="right", size=8, color=GREY)


def shade_event(axes: Axes, start: Any, end: Any, label: str | None = None) -> None:
    axes.axvspan(start, end, color=ORANGE, alpha=0.12, linewidth=0, label=label)


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.7)


def legend_above(axes: Axes) -> None:
    axes.legend(ncols=6, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, columnspacing=1.4)


def panel(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes at this place [in], from the figure's top left corner."""
    across, down = figure.get_size_inches()
    return figure.add_axes((left / across, 1 - (top + height) / down, width / across, height / down))


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", metadata={"Software": None}, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


def drawable(text: object, most: int = 60) -> str:
    """A user's text on one line of at most `most` characters, with a mark for each that the font lacks."""
    font, line = get_font(findfont(_FONT)), one_line(text)
    line = line if len(line) <= most else line[: most - 1] + "…"
    return "".join(c if font.get_char_index(ord(c)) else "\N{REPLACEMENT CHARACTER}" for c in line)


def local_time_axis(axes: Axes, zone: str, ticks: int = 9) -> None:
    """Label the x axis, whose data are UTC, in the site's time."""
    locator = AutoDateLocator(tz=ZoneInfo(zone), minticks=2, maxticks=ticks)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=ZoneInfo(zone), show_offset=False))
    axes.set_xlabel(f"Local time [{zone}]")
