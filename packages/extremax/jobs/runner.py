"""What happens around every study: the estimate, the run folder, the outputs."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from types import ModuleType

import jax
from rich.table import Table

from extremax.api.outputs import write_outputs
from extremax.jobs.settings import JobSettings
from extremax.pipeline.cost import Load
from extremax.report import tables
from extremax.runtime.background import overlapping
from extremax.runtime.progress import duration, listening, open_console
from extremax.runtime.room import device_memory, require_room
from extremax.runtime.workspace import Workspace
from extremax.store import legacy, memory, ownership
from extremax.store.run_folder import RunFolder


def run(job: str, settings: JobSettings, study: ModuleType) -> Path:
    """Run a module with `loads(settings)` and `run(settings, work)`; return the run folder.

    If it has `prepare(settings)`, those two are given its result in place of the settings.
    """
    writer = jax.process_index() == 0
    console, name = open_console(quiet=not writer), job.replace("-", "_")
    path = (settings.out or Path("runs") / name).expanduser().absolute()
    preset = settings.of_preset(settings.preset)
    folders = filter(None, (path, getattr(settings, "reuse", None)))
    if stored := next(filter(None, map(ownership.stored_settings, folders)), None):
        settings, preset = (legacy.job_settings(name, each, stored) for each in (settings, preset))
    request = study.prepare(settings) if hasattr(study, "prepare") else settings
    loads = study.loads(request)
    peak = _require_room(loads, path)
    recorded = settings.recorded()
    assumed = JobSettings.recorded(preset)

    with RunFolder(path, name, recorded, writer=writer, defaults=assumed) as folder:
        if loads:
            console.print(
                f"{job} on {jax.device_count()} {jax.default_backend()} devices: about "
                f"{duration(sum(load.seconds() for load in loads))} from the start, and "
                f"{peak / 1e9:.1f} GB of memory.",
                soft_wrap=True,
            )
        with listening(console) as listener, overlapping() as background:
            outcome = study.run(request, Workspace(folder, listener, background=background))
        flags = {name.replace("_", "-"): value for name, value in recorded.items()}
        listed = [*outcome.report.tables, tables.settings(flags, "The job's --help explains each.")]
        report = replace(outcome.report, tables=listed)
        page = write_outputs(folder, replace(outcome, report=report))

    for warning in report.warnings:
        console.print(f"Warning: {warning}", soft_wrap=True)
    findings = Table(show_header=False)
    for row in outcome.headline.items():
        findings.add_row(*row)
    console.print(findings)
    for line in report.verdict:
        console.print(str(line), soft_wrap=True)
    console.print(f"Report: {page}", soft_wrap=True)
    return path


def _require_room(loads: Sequence[Load], path: Path) -> float:
    """Refuse what cannot fit, before anything is allocated. Returns the memory needed."""
    peak = max((load.memory for load in loads), default=0.0)
    existing = next(folder for folder in (path, *path.parents) if folder.exists())
    done = sum(file.stat().st_size for file in (path / "stages").glob("*/*.npz"))
    disk = sum(load.disk for load in loads) - done
    remedy = "Use a smaller system, network or batch, or fewer or shorter runs."
    require_room("memory", peak, memory.total(), remedy)
    on_a_card = max((load.device_memory for load in loads), default=0.0)
    require_room("memory on each device", on_a_card, device_memory(), remedy)
    require_room("disk", disk, shutil.disk_usage(existing).free, remedy)
    return peak
