"""Run a study, and draw the picture of its page. Usage: python pictures.py STUDY [SEED [small]]"""

import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.figure import Figure


def grid(s, figure):
    """For each line that is overloaded, the mean path there."""
    lines = [i for i in np.unique(s.struck) if s.rare.weights[s.struck == i].sum() > 0.02]
    panels = figure.subplots(2, len(lines), squeeze=False, sharex=True, sharey="row")
    wind, output = s.rare.paths["wind"], s.jax.vmap(s.jax.vmap(s.output))(s.rare.paths)
    output, times = (
        output - s.jax.vmap(s.output)(s.settling)[400:].mean(0),
        np.arange(-wind.shape[1], 0) / 10,
    )
    for (above, below), i in zip(panels.T, lines, strict=True):
        weights, ends = s.rare.weights * (s.struck == i), s.line[i, :2].astype(int) + 1
        above.plot(times, 100 * np.average(wind, 0, weights), label=[f"bus {b}" for b in s.FARMS])
        above.set_title(f"Line {ends[0]}–{ends[1]}: {weights.sum():.0%} of the overloads")
        machines = 100 * np.average(output, 0, weights)
        below.plot(times, machines, color="lightgrey")
        for m in np.argsort(-abs(machines[-1]))[:3]:
            below.plot(times, machines[:, m], color=f"C{m}", label=f"bus {30 + m}")
        below.set_xlabel("seconds to the overload")
        below.legend()
    panels[0, 0].legend()
    panels[0, 0].set_ylabel("wind, MW above its mean")
    panels[1, 0].set_ylabel("machines, MW above their mean")


def seizures(s, figure):
    """The leading modes, and one run with and without feedback."""
    axes = figure.subplot_mosaic("ab\nac", width_ratios=[1, 2])
    for name, mode, marker in zip(("CoBRAS", "POD"), s.modes, "ox", strict=True):
        squares = (mode.psi[0] ** 2).sum(axis=0)
        axes["a"].plot(squares / squares.sum(), range(s.regions), marker, label=name)
    axes["a"].axhline(s.planted, color="grey", linestyle=":", label="planted focus")
    axes["a"].set(xlabel="share of the leading mode", ylabel="region")
    axes["a"].legend()
    free, held = (np.array(s.trials(s.keys, on, 0.0)[0][:, 200:1200]) for on in (0, 1))
    run = np.argsort((free > -0.5).sum(axis=(1, 2)))[48]
    for at, name, x in [("b", "No stimulus", free), ("c", "Feedback from four contacts", held)]:
        image = axes[at].pcolormesh(range(1000), range(s.regions), x[run].T, vmin=-2, vmax=0.7)
        axes[at].set(title=name, xlabel="time", ylabel="region")
    figure.colorbar(image, ax=[axes["b"], axes["c"]], label="x")


def heat_waves(s, figure):
    """The sensitivity by place and by height, the worst change, and the days after it."""
    axes, sigma = figure.subplot_mosaic("abc\ndef"), s.levels.centers
    free, random, worst, change = max(s.cases, key=lambda case: case[2][-1])
    change = np.array(s.grid.to_nodal(change))

    def chart(at, field, title, **colours):
        image = axes[at].pcolormesh(s.lon, s.lat, field, **colours)
        axes[at].contour(s.lon, s.lat, s.region, [0.5], colors="black", linewidths=1)
        axes[at].set(title=title, xlim=(120, 350), ylim=(10, 80), xlabel="°E", ylabel="°N")
        return image

    for at, day in zip("abc", (1, 2, 4), strict=True):
        squares = s.maps[day - 1]
        chart(at, squares.sum(axis=0) ** 0.5, f"Sensitivity of day {day}", cmap="Oranges")
        axes["d"].plot(squares.sum(axis=(1, 2)) / squares.sum(), sigma, "o-", label=f"day {day}")
    axes["d"].set(ylim=(1, 0), xlabel="share of the sensitivity", ylabel="σ")
    axes["d"].legend()
    level, most = (change**2).sum(axis=(1, 2)).argmax(), abs(change).max()
    colours = {"cmap": "RdBu_r", "vmin": -most, "vmax": most}
    image = chart("e", change[level], f"Worst change at σ = {sigma[level]:.2f}", **colours)
    figure.colorbar(image, label="K")
    for name, values in [("free", free), ("random change", random), ("worst change", worst)]:
        axes["f"].plot(range(1, 11), values, "x" if name[0] == "r" else "-", label=name)
    axes["f"].axhline(s.result.threshold, color="black", linestyle="--", linewidth=0.9)
    axes["f"].set(xlabel="day", ylabel="temperature, K")
    axes["f"].legend()


if __name__ == "__main__":
    study = sys.argv.pop(1)
    found = runpy.run_path(str(Path(__file__).with_name(f"{study}.py")))
    figure = Figure(figsize=(10, 5.5), layout="constrained")
    globals()[study](SimpleNamespace(**found), figure)
    figure.savefig(f"study-{study.replace('_', '-')}.png")
