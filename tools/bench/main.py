"""Measure extremax beside its peers, and print the tables of docs/performance.md."""

import argparse
import functools
import importlib.metadata
import os
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from tools.bench import (
    bursts,
    classifier,
    defaults,
    devices,
    first_call,
    gradients,
    large_state,
    loops,
    paper_grid,
    rare,
    scaling,
    search,
    streaming,
    trajectories,
    workers,
)
from tools.bench.isolation import isolated

CASES: dict[str, Callable[[str | None], str]] = {
    "defaults": defaults.report,
    "bursts": bursts.report,
    "gradients": functools.partial(gradients.report, 64),
    "trajectories": trajectories.report,
    "gradients-256": functools.partial(gradients.report, 256),
    "first-call": first_call.report,
    "svm": classifier.report,
    "svm-million": classifier.report_million,
    "loops": loops.report,
    "devices": devices.report,
    "streaming": streaming.report,
    "scaling": scaling.report,
    "large-state": large_state.report,
    "paper-grid": paper_grid.report,
    "rare": rare.report,
    "pyrevs": rare.report_pyrevs,
    "workers": workers.report,
    "search": search.report,
}
_LIBRARIES = ("jax", "exponax", "jax-cfd", "scikit-learn")
_REFERENCES = ("kolmogorov.npz", "fhn.npz")


def parse(arguments: Sequence[str] | None) -> tuple[list[str], str | None]:
    """The cases to run, and the folder of reference files."""
    parser = argparse.ArgumentParser(prog="bazel run //tools/bench --", description=__doc__)
    parser.add_argument(
        "--cases",
        nargs="+",
        choices=CASES,
        default=[name for name in CASES if name != "search"],
        help="by default all but search, which looks for each library's fastest settings",
    )
    parser.add_argument(
        "--reference", metavar="DIR", help=f"the folder that holds {' and '.join(_REFERENCES)}"
    )
    options = parser.parse_args(arguments)
    if options.reference is None:
        return options.cases, None
    # Under `bazel run`, relative paths are meant from where the user stood.
    folder = Path(os.environ.get("BUILD_WORKING_DIRECTORY", "."), options.reference).resolve()
    if missing := [name for name in _REFERENCES if not (folder / name).is_file()]:
        parser.error(f"{folder} does not hold {' or '.join(missing)}")
    return options.cases, str(folder)


def main(arguments: Sequence[str] | None = None) -> None:
    """This process only starts others, and leaves any GPU to them."""
    cases, folder = parse(arguments)
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in _LIBRARIES)
    print(f"{isolated(devices.hardware)}; {versions}. Load average {os.getloadavg()[0]:.1f}.")
    if folder is None:
        print("Accuracy against the reference files is not checked: no --reference DIR was given.")
    for name in cases:
        start = time.perf_counter()
        text = CASES[name](folder)
        print(f"\n## {name} ({time.perf_counter() - start:.0f} s)\n\n{text}", flush=True)


if __name__ == "__main__":
    main()
