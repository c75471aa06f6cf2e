"""Setting up devices, precision and the compilation cache. Only the entry point may do this."""

import contextlib
import os
from pathlib import Path

import jax

from extremax.jobs.settings import JobSettings

_MOST_CPU_DEVICES = 1024


def configure(settings: JobSettings) -> None:
    """Prepare JAX, before its first computation."""
    # XLA gives one small program one core, so each core is made a device.
    devices = settings.devices or _cores()
    if devices > _MOST_CPU_DEVICES:
        raise ValueError(f"--devices must be at most {_MOST_CPU_DEVICES}, but is {devices}.")
    jax.config.update("jax_num_cpu_devices", devices)
    jax.config.update("jax_enable_x64", settings.precision == "float64")
    _cache_compilations()
    _join_cluster(settings)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cache_compilations() -> None:
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    # The cache only saves time, so a home that cannot be written is no reason to stop.
    with contextlib.suppress(OSError, RuntimeError):
        cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "extremax"
        cache.mkdir(parents=True, exist_ok=True)
        if os.access(cache, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(cache))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


def _join_cluster(settings: JobSettings) -> None:
    if settings.process >= settings.processes:
        raise ValueError(f"--process must be below --processes, which is {settings.processes}.")
    if settings.processes == 1:
        return
    if settings.coordinator is None:
        raise ValueError("--processes needs --coordinator HOST:PORT, the address of process 0.")
    jax.distributed.initialize(
        settings.coordinator,
        settings.processes,
        settings.process,
        cluster_detection_method="deactivate",
        coordinator_bind_address=settings.coordinator,
    )
