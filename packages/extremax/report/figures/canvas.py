"""One look for every figure.

It is set on each figure's own parts. Matplotlib's `rcParams` belong to the user and are shared by
all threads, so they are never changed, not even for a moment.
"""

import io
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import ScalarFormatter
from numpy.typing import ArrayLike

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
PURPLE, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#8C8C8C", "#000000"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, GREY, BLACK)
WIDTH = 10.0
if TYPE_CHECKING:
    import jax

    Values = np.ndarray | jax.Array
else:
    Values = ArrayLike  # `extremax inspect` draws without waiting for JAX.


def png(figure: Figure) -> bytes:
    """The figure in black on white, whatever the user's own style."""
    for axes in figure.axes:
        axes.set_facecolor("white")
        axes.spines[:].set_edgecolor(BLACK)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(which="both", colors=BLACK, labelsize=10)
        for formatter in (axes.xaxis.get_major_formatter(), axes.yaxis.get_major_formatter()):
            if isinstance(formatter, ScalarFormatter):
                formatter.set_useMathText(False)
                formatter.set_usetex(False)
    for text in figure.findobj(Text):
        # Users' names may hold dollar signs.
        text.set(parse_math=False, usetex=False, fontsize=10, color=BLACK)
    with io.BytesIO() as file:
        figure.savefig(file, format="png", dpi=110, facecolor="white", metadata={"Software": None})
        return file.getvalue()
