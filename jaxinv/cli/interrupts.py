"""Making sure that one Ctrl-C is enough."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any

# Long enough for the callback that swallowed an interrupt to have returned.
_RETRY_SECONDS = 0.05


@contextlib.contextmanager
def reliable_interrupts() -> Iterator[None]:
    """Have Ctrl-C leave the block as a KeyboardInterrupt, wherever it lands.

    Python drops an exception raised in a garbage collector's callback, and JAX installs one. An
    extension module that is interrupted while it loads raises ImportError instead.
    """
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    was_interrupted = False
    report_unraisable = sys.unraisablehook

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal was_interrupted
        was_interrupted = True
        raise KeyboardInterrupt

    def retry_if_dropped(dropped: Any) -> None:
        if dropped.exc_type is KeyboardInterrupt:
            threading.Timer(_RETRY_SECONDS, _thread.interrupt_main).start()
        else:
            report_unraisable(dropped)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = retry_if_dropped
    try:
        yield
    except Exception as error:
        if was_interrupted:
            raise KeyboardInterrupt from error
        raise
    finally:
        sys.unraisablehook = report_unraisable
        signal.signal(signal.SIGINT, signal.default_int_handler)
