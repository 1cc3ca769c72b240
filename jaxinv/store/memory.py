"""How much memory this process can still take."""

from pathlib import Path

import psutil

# A container's limit, which psutil does not see: under cgroup version 2, and under version 1.
_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """The bytes that are free on the machine, or left under its container's limit if fewer."""
    available: int = psutil.virtual_memory().available
    for name in _LIMIT_FILES:
        try:
            limit = int(Path(name).read_text(encoding="ascii"))
        except (OSError, ValueError):  # no container, or one whose limit is "max"
            continue
        available = min(available, max(limit - psutil.Process().memory_info().rss, 0))
    return available
