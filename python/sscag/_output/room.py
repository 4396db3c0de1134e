"""The memory left for work on a finished map."""

from __future__ import annotations

from .. import _system
from .._base import checks


def room_for(needed: int, max_memory: int | str | None, task: str) -> int:
    """The bytes that this process may still take. Raise if they are fewer than `needed`."""
    used = _system.resident_memory()
    bound = used + _system.available_memory()
    if max_memory is not None:
        bound = checks.byte_count(max_memory)
    remedy = "Raise max_memory (--max-memory)."
    if (addresses := _system.address_room()) is not None and used + addresses < bound:
        bound, remedy = used + addresses, "Raise the process's limit (ulimit -v or -d)."
    if used + needed > bound:
        # A little over, since the next process will not start at quite the same size.
        total = (used + needed >> 20) + 8
        raise ValueError(
            f"{task} needs about {total} MiB of memory, but may use {bound >> 20} MiB. {remedy}"
        )
    return bound - used
