"""Keep compiled programs on disk from one command to the next."""

import hashlib
import os
import platform
import sys
import warnings
from pathlib import Path

import platformdirs

_PRIVATE = 0o700


def use_compile_cache() -> None:
    """Turn on JAX's persistent cache for this process. For commands: a library may not do this.

    A cache that the user has set up is kept, and one that cannot be made safe is done without.
    """
    if "JAX_COMPILATION_CACHE_DIR" in os.environ or "jax" in sys.modules:
        return
    if (folder := _private_folder()) is None:
        return
    # Through the environment, so that JAX need not be loaded for a command that never solves.
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _private_folder() -> Path | None:
    """Whoever can write an entry can run code as the user, and entries fit one CPU only."""
    machine = hashlib.sha256(repr(platform.uname()[:5]).encode()).hexdigest()[:16]
    try:
        folder = platformdirs.user_cache_path("jaxinv") / machine
        folder.parent.mkdir(mode=_PRIVATE, parents=True, exist_ok=True)
        folder.mkdir(mode=_PRIVATE, exist_ok=True)
        return folder if _is_private(folder.parent) and _is_private(folder) else None
    except (OSError, RuntimeError):
        return None


def _is_private(folder: Path) -> bool:
    if sys.platform == "win32":
        return True  # the user's own application data, which Windows keeps from others
    state = folder.stat()
    return state.st_uid == os.getuid() and state.st_mode & 0o077 == 0
