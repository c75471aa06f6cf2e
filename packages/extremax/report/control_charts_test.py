import numpy as np
import pytest

from extremax.events import Estimate
from extremax.pipeline.control.margin import DELAY, ModelError, robustness_of
from extremax.report import margins, returns
from extremax.report.figures import charts
from extremax.report.figures.canvas import BLUE, GREY


@pytest.fixture
def drawn(monkeypatch):
    figures = []
    monkeypatch.setattr(charts, "png", lambda figure: figures.append(figure) or b"png")
    return figures


@pytest.mark.parametrize("left", [0.0, 0.04, 3.0])
def test_the_margins_axis_holds_every_share_and_names_no_negative_one(drawn, left):
    time = Estimate(0.0, None, None)
    trials = [
        ModelError(kind, size, 8, 1, 40, time, time, left)
        for kind, size in (("args", 0.1), (DELAY, 1))
    ]
    margins.section(robustness_of(trials, "args")).draw()
    low, high = drawn[0].axes[0].get_ylim()
    assert low < 0
    assert high > max(5, 100 * left)
    assert min(tick for tick in drawn[0].axes[0].get_yticks() if tick >= low) == 0


def test_return_levels_have_the_colours_of_the_other_charts(drawn):
    runs, short = (list(np.random.default_rng(0).gumbel(size=(2, n))) for n in (4000, 5))
    for series, colours in [
        ({"free": runs, "law": runs}, {"free": GREY, "law": BLUE}),
        ({"free": short, "law": runs}, {"law": BLUE}),
        ({"record": runs}, {"record": BLUE}),
    ]:
        returns.section(series, 4.0, 2, 1.0, "height").draw()
        lines = [line for line in drawn[-1].axes[0].lines if line.get_label() in series]
        assert {(line.get_label(), line.get_color()) for line in lines} == set(colours.items())
