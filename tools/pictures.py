"""Remake the manual's pictures, in docs/pictures/.

    tools/bazelw run //tools:pictures -- docs/tutorials/ode.md runs/kflow_control

A page's code is run, and the PNG files that it writes are kept. From the report that a page wrote,
or that of a finished run, the pictures named below are taken.
"""

import argparse
import base64
import contextlib
import html
import json
import os
import re
import tempfile
from collections.abc import Mapping
from pathlib import Path

# By the name of a job or a page: the file for each picture of its report, by title.
FROM_REPORTS = {
    "kflow_control": {
        "With and without control": "kolmogorov-control.png",
        "A burst": "kolmogorov-burst.png",
        "Modes": "kolmogorov-modes.png",
        "Coordinates": "kolmogorov-coordinates.png",
    },
    "kflow_sensors": {"The probes": "kolmogorov-probes.png"},
    "gallery": {"Semiconductor laser with optical injection": "laser-control.png"},
    "ode.md": {
        "With and without control": "neurons-control.png",
        "The attractor": "neurons-attractor.png",
        "Forecasts": "neurons-forecasts.png",
    },
    "plant.md": {"Margins": "laser-margins.png"},
    "rare.md": {"Return periods": "rare-periods.png", "Paths": "rare-paths.png"},
    "file.md": {"Events": "record-events.png", "Probabilities": "record-probabilities.png"},
}
_IMAGE = re.compile(r'<img src="data:image/png;base64,([^"]*)" alt="([^"]*)"')
_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def of_report(report: Path, files: Mapping[str, str]) -> dict[str, bytes]:
    """The pictures with those titles, by file name."""
    found = {
        html.unescape(title): data for data, title in _IMAGE.findall(report.read_text("utf-8"))
    }
    if missing := sorted(set(files) - set(found)):
        raise SystemExit(f"{report} has no picture titled {missing}. It has {list(found)}.")
    return {file: base64.b64decode(found[title]) for title, file in files.items()}


def of_run(folder: Path) -> dict[str, bytes]:
    """The pictures that the manual shows of a finished job."""
    job = json.loads((folder / "results.json").read_text("utf-8"))["job"]
    if job not in FROM_REPORTS:
        raise SystemExit(f"The manual shows no picture from {job}.")
    return of_report(folder / "report.html", FROM_REPORTS[job])


def of_page(page: Path) -> dict[str, bytes]:
    """Run a page's blocks in an empty folder, and collect what they drew."""
    code = "\n".join(_BLOCK.findall(page.read_text("utf-8")))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(compile(code, page.name, "exec"), {"__name__": "__main__"})
        drawn = {file.name: file.read_bytes() for file in Path().glob("*.png")}
        if page.name in FROM_REPORTS:
            drawn |= of_report(next(Path().rglob("report.html")), FROM_REPORTS[page.name])
    return drawn


def main() -> None:
    """Write the pictures of each page and run that is named."""
    os.chdir(os.environ.get("BUILD_WORKING_DIRECTORY", "."))
    parser = argparse.ArgumentParser(description="Remake the manual's pictures.")
    parser.add_argument("sources", nargs="+", type=Path, help="Pages and finished run folders.")
    parser.add_argument("--out", type=Path, default=Path("docs/pictures"))
    arguments = parser.parse_args()
    for source in arguments.sources:
        for name, png in (of_run(source) if source.is_dir() else of_page(source)).items():
            (arguments.out / name).write_bytes(png)
            print(arguments.out / name)


if __name__ == "__main__":
    main()
