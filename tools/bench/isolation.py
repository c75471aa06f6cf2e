"""Each measurement gets a fresh interpreter: cold caches, its own cores, its own peak memory."""

import importlib
import json
import os
import subprocess
import sys
from collections.abc import Callable
from typing import Any


def isolated(
    function: Callable[..., Any], *arguments: Any, cores: int = 1, devices: int = 1, skip: int = 0
) -> Any:
    """Return `function(*arguments)` from a child process. Both must be plain JSON.

    The child gets the last `cores` of the machine's cores, after leaving out `skip` of them.
    """
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(sys.path),
        "JAX_ENABLE_COMPILATION_CACHE": "false",
        "JAX_NUM_CPU_DEVICES": str(devices),
        "OMP_NUM_THREADS": str(cores),
        "OPENBLAS_NUM_THREADS": str(cores),
    }
    gpus = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(devices))))
    environment["CUDA_VISIBLE_DEVICES"] = ",".join(gpus.split(",")[:devices])
    request = json.dumps([function.__module__, function.__name__, arguments, cores, skip])
    command = [sys.executable, "-m", __name__, request]
    child = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True)
    if child.returncode:
        raise ChildProcessError(f"{function.__name__} ended with status {child.returncode}.")
    return json.loads(child.stdout.splitlines()[-1])


def _serve(module: str, name: str, arguments: list[Any], cores: int, skip: int) -> None:
    # Before JAX is imported, since XLA sizes its thread pool by the cores it may use.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0), reverse=True)[skip:][:cores])
    function = getattr(importlib.import_module(module), name)
    print(json.dumps(function(*arguments), default=float))


if __name__ == "__main__":
    _serve(*json.loads(sys.argv[1]))
