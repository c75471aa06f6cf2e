"""How much memory this process may use. A container or a scheduler gives less than the machine."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

try:
    import resource
except ImportError:  # Windows.
    resource = None

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# By the controllers that a line of the membership file names: none in version 2.
_LIMIT_FILES = {"": "memory.max", "memory": "memory.limit_in_bytes"}


def physical() -> int:
    """The bytes that can be resident at once."""
    return min([psutil.virtual_memory().total, *_cgroup_limits()])


def total() -> int:
    """The bytes that can be allocated, which `ulimit -v` limits too."""
    return min([physical(), *_address_limit()])


def free() -> int:
    """The bytes that can be allocated now."""
    used = psutil.Process().memory_info()
    left = [limit - used.rss for limit in _cgroup_limits()]
    left += [limit - used.vms for limit in _address_limit()]
    return max(min([psutil.virtual_memory().available, *left]), 0)


def _address_limit() -> list[int]:
    if resource is None:
        return []
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return [] if limit == resource.RLIM_INFINITY else [limit]


def _cgroup_limits() -> Iterator[int]:
    """Those of this process's own groups and of every group above: Slurm sets them midway."""
    for line in _MEMBERSHIP.read_text().splitlines() if _MEMBERSHIP.exists() else ():
        _, controller, path = line.split(":", 2)
        if controller in _LIMIT_FILES:
            group = Path(path.lstrip("/"))
            for folder in (group, *group.parents):
                with contextlib.suppress(OSError, ValueError):  # Absent, or "max".
                    yield int(
                        (_CGROUPS / controller / folder / _LIMIT_FILES[controller]).read_text()
                    )
