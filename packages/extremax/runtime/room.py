"""Whether work fits this machine."""

import math

import jax

from extremax.store import memory


def spills(size: int) -> bool:
    """Whether an array of this many bytes should live in the run folder, not in memory."""
    return size > 0.2 * memory.physical()


def device_memory() -> float:
    """The bytes that JAX may use on the smallest card. A CPU has no limit of its own."""
    limits = [(device.memory_stats() or {}).get("bytes_limit") for device in jax.local_devices()]
    return min(filter(None, limits), default=math.inf)


def require_room(what: str, needed: float, there: float, remedy: str) -> None:
    """Refuse work that needs more bytes of memory or disk than there are."""
    if needed > there:
        raise ValueError(
            f"This run needs about {needed / 1e9:,.1f} GB of {what}, and there is "
            f"{there / 1e9:,.1f} GB. {remedy}"
        )
