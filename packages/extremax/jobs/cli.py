"""`extremax JOB [FLAGS]`. A job is a class of settings, and a module that `runner.run` runs."""

import argparse
import contextlib
import gc
import importlib
import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import NoReturn

from extremax import __version__
from extremax.jobs.fhn import settings as fhn
from extremax.jobs.gallery import settings as gallery
from extremax.jobs.kolmogorov import sensors_settings
from extremax.jobs.kolmogorov import settings as flow
from extremax.jobs.kolmogorov import study_settings as studies
from extremax.jobs.mnls import settings as mnls
from extremax.jobs.settings import DeviceCheckSettings, JobSettings
from extremax.jobs.snapshots import settings as snapshots

JOBS = {
    "kflow-control": "Explain, forecast and suppress the bursts of the Kolmogorov flow.",
    "kflow-tune": "Tune the Kolmogorov controller, and try it with a few localized actuators.",
    "kflow-sensors": "Forecast and suppress the Kolmogorov bursts from a few noisy probes.",
    "kflow-fno": "Find the Kolmogorov mechanism from snapshots alone, with a neural operator.",
    "kflow-forecast": "Compare forecasters of Kolmogorov bursts over leads and ranks.",
    "kflow-reynolds": "Repeat the Kolmogorov analysis and control at higher Reynolds numbers.",
    "kflow-horizon": "See how the Kolmogorov modes depend on the horizon of the gradients.",
    "kflow-symmetry": "Find the Kolmogorov modes with the shift in x removed.",
    "fhn-control": "Find the critical node of a FitzHugh–Nagumo network, and stop its seizures.",
    "mnls-control": "Forecast and prevent rogue waves with localized CoBRAS.",
    "mnls-widths": "See how the rogue-wave modes depend on the width of the window.",
    "gallery": "Analyze twelve published systems and six plants with no settings, on one page.",
    "analyze": "Find the mechanism of extreme events in your own files of snapshots.",
}
_PARTS: dict[str, tuple[str, type[JobSettings]]] = {
    "kflow-control": ("kolmogorov.control", flow.ControlSettings),
    "kflow-tune": ("kolmogorov.tune", flow.TuneSettings),
    "kflow-sensors": ("kolmogorov.sensors", sensors_settings.SensorSettings),
    "kflow-fno": ("kolmogorov.fno", flow.FnoSettings),
    "kflow-forecast": ("kolmogorov.forecast", studies.ForecastSettings),
    "kflow-reynolds": ("kolmogorov.reynolds", studies.ReynoldsSettings),
    "kflow-horizon": ("kolmogorov.horizon", studies.HorizonSettings),
    "kflow-symmetry": ("kolmogorov.symmetry", studies.SymmetrySettings),
    "fhn-control": ("fhn.control", fhn.Settings),
    "mnls-control": ("mnls.control", mnls.ControlSettings),
    "mnls-widths": ("mnls.widths", mnls.WidthsSettings),
    "gallery": ("gallery.survey", gallery.Settings),
    "analyze": ("snapshots.analyze", snapshots.Settings),
}

# These fit nothing, and so have no devices, presets or run folder.
_COMMANDS = {
    "inspect": "Show what would be read from your files, and each guess, in seconds.",
    "forecast": "Apply a saved run to new data: a table of times and probabilities, and a picture.",
    "check-device": "Compare the results and the times of your GPU with those of the CPU.",
}
_COMMAND_PARTS = {
    "inspect": ("snapshots.inspection", snapshots.InspectSettings),
    "forecast": ("snapshots.forecast", snapshots.ForecastSettings),
    "check-device": ("device_check", DeviceCheckSettings),
}
_INTERRUPTED = 130


def settings_of(job: str) -> type[JobSettings]:
    """A job's flags."""
    return _PARTS[job][1]


def study(job: str) -> ModuleType:
    """The module that does a job's work. Unlike its settings, it imports JAX."""
    return importlib.import_module(f"extremax.jobs.{_PARTS[job][0]}")


def parse(arguments: Sequence[str]) -> tuple[str, JobSettings]:
    """The job and its settings: the preset's, changed by the flags."""
    listing = "\n".join(f"  {name:<16}{summary}" for name, summary in (JOBS | _COMMANDS).items())
    top = argparse.ArgumentParser(
        prog="extremax",
        usage="extremax JOB [FLAGS]",
        description="Explain, forecast and suppress extreme events in chaotic systems.",
        epilog=f"jobs:\n{listing}\n\n`extremax JOB --help` lists a job's flags.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    top.add_argument("--version", action="version", version=f"extremax {__version__}")
    top.add_argument("job", metavar="JOB", choices=JOBS, help="one of the jobs below")
    job = top.parse_args([name.replace("_", "-") for name in arguments[:1]] or ["--help"]).job

    import tyro

    early = argparse.ArgumentParser(prog=f"extremax {job}", add_help=False, allow_abbrev=False)
    early.add_argument("--preset", default="default", choices=("smoke", "default", "paper"))
    preset = early.parse_known_args(arguments[1:])[0].preset
    kind = settings_of(job)
    options = {"prog": f"extremax {job}", "description": JOBS[job], "args": arguments[1:]}
    return job, tyro.cli(kind, default=kind.of_preset(preset), **options)


def _command(name: str, *arguments: str) -> None:
    import tyro

    module, kind = _COMMAND_PARTS[name]
    settings = tyro.cli(kind, prog=f"extremax {name}", description=_COMMANDS[name], args=arguments)
    importlib.import_module(f"extremax.jobs.{module}").run(settings)


def _leave(message: str, status: int) -> NoReturn:
    """Exit at once: computations may still be queued, and other hosts must not be waited for."""
    sys.stdout.flush()
    print(f"extremax: {message}", file=sys.stderr, flush=True)
    os._exit(status)


@contextlib.contextmanager
def _importing() -> Iterator[None]:
    """Modules are never garbage. Searching them for it, now and at the exit, takes seconds."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a job as the whole of this process."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        # Under `bazel run`, relative paths are meant from where the user stood.
        os.chdir(os.environ.get("BUILD_WORKING_DIRECTORY", "."))
        if arguments and arguments[0] in _COMMANDS:
            return _command(*arguments)
        job, settings = parse(arguments)

        with _importing():
            from extremax.runtime import devices

            devices.configure(settings.devices, settings.precision)
            if settings.processes > 1 or settings.process:
                run = repr((job, settings.recorded()))
                devices.join_cluster(
                    settings.coordinator, settings.processes, settings.process, run
                )

            from extremax.jobs import runner

            module = study(job)
        with devices.explaining_failures():
            runner.run(job, settings, module)
    except KeyboardInterrupt:
        again = shlex.join(["extremax", *arguments])
        _leave(f"interrupted. To resume, run the same command again: {again}", _INTERRUPTED)
    except (ValueError, TypeError, OSError, MemoryError) as error:
        if os.environ.get("EXTREMAX_TRACEBACK"):
            raise
        _leave(f"error: {str(error) or 'out of memory. Use fewer runs or samples.'}", 1)
