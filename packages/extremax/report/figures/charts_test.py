import threading
from concurrent.futures import ThreadPoolExecutor

import matplotlib
import numpy as np

from extremax.report.figures import charts
from extremax.report.figures.charts import Panel, Scale, chart
from extremax.report.figures.marks import Trace

LINE = Trace([1e6, 2e6], [1e-9, 2e-9], r"$\bad$")


def test_two_threads_never_change_matplotlibs_settings():
    both_drawing, seen = threading.Barrier(2, timeout=60), []

    class Watching(Trace):
        def draw(self, axes, colour):
            both_drawing.wait()
            seen.append(dict(matplotlib.rcParams.copy()))
            super().draw(axes, colour)

    panels = [Panel([Watching([0, 1], [0, 1])])]
    with matplotlib.rc_context({"lines.linewidth": 7}), ThreadPoolExecutor(2) as pool:
        before = matplotlib.rcParams.copy()
        first, second = pool.map(chart, [panels, panels])
        seen.append(dict(matplotlib.rcParams.copy()))
    assert seen == [dict(before)] * 3
    assert first == second


def test_a_users_dark_style_and_formulas_leave_our_figures_alone():
    panels = [Panel([LINE], r"$\worse$", "y", "title")]
    theirs = dict.fromkeys(["text.color", "axes.labelcolor", "xtick.color", "axes.edgecolor"], "w")
    theirs |= dict.fromkeys(["axes.facecolor", "figure.facecolor", "savefig.facecolor"], "k")
    theirs |= {"text.usetex": True, "axes.formatter.use_mathtext": True, "axes.titlesize": 30}
    with matplotlib.rc_context(theirs):
        styled = chart(panels)
    assert styled == chart(panels)


def test_a_name_has_one_colour_and_one_key_and_a_shared_label_is_written_once(monkeypatch):
    drawn = []
    monkeypatch.setattr(charts, "png", lambda figure: drawn.append(figure) or b"")
    a, b = (Trace([0, 1], np.array([1.0, top]), name) for name, top in (("A", 2), ("B", 9)))
    up = Scale("y", (0, None))
    chart([Panel([a], "x", up)], [Panel([b, a], "x", up)], share="xy")
    top, bottom = drawn[0].axes
    assert top.lines[0].get_color() == bottom.lines[1].get_color() != bottom.lines[0].get_color()
    assert [text.get_text() for text in drawn[0].legends[0].texts] == ["A", "B"]
    assert (top.get_xlabel(), bottom.get_xlabel()) == ("", "x")
    assert top.get_ylim()[0] == 0
    assert top.get_ylim()[1] > 9
