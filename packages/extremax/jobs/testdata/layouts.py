"""How each job's smoke run lays out its folder, which a later release must find again.

To pin what is new in some finished smoke runs: `python -m extremax.jobs.testdata.layouts DIR...`.
It never removes an entry, because each stands for folders that users already have.
"""

import json
import re
import sys
from pathlib import Path

import numpy as np

from extremax.store.checkpoint import MANIFEST
from extremax.store.results import read_results

RELEASED = Path(__file__).with_suffix(".json")
# A search names these stages after what it finds, and a baseline is saved only if it wins. Both can
# differ between processors.
_FOUND = re.compile(r"validation at gain (?!0$)|test in |tuned ring law with headroom|better_")


def layout(folder: Path) -> set[str]:
    """One line for each checkpoint, stage, array of a stage, and key of the results."""
    lines = {f"results.json: {key}" for key in read_results(folder)}
    lines |= {file.parent.relative_to(folder).as_posix() for file in folder.rglob(MANIFEST)}
    for stage in (folder / "stages").iterdir():
        if not _FOUND.match(stage.name):
            lines.add(f"stages/{stage.name}, in {len(list(stage.glob('*.npz')))} pieces")
            with np.load(stage / "0000.npz") as piece:
                lines |= {f"stages/{stage.name}: {label}" for label in piece}
    return lines


def lost(folder: Path) -> list[str]:
    """What a released smoke run of the same job held, and the one in `folder` does not."""
    released = json.loads(RELEASED.read_text("utf-8"))[read_results(folder)["job"]]
    released = {line for line in released if not _FOUND.match(line.removeprefix("stages/"))}
    return sorted(released - layout(folder))


if __name__ == "__main__":
    pinned = json.loads(RELEASED.read_text("utf-8"))
    for run in map(Path, sys.argv[1:]):
        job = read_results(run)["job"]
        pinned[job] = sorted(layout(run).union(pinned.get(job, ())))
    text = json.dumps(pinned, indent=0, sort_keys=True, ensure_ascii=False)
    RELEASED.write_text(f"{text}\n", "utf-8")
