import signal
import time

import pytest

from jaxinv.cli.interrupts import reliable_interrupts


@pytest.fixture(autouse=True)
def _ctrl_c_as_in_a_terminal():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler


def interrupted_in_a_finalizer():
    class Doomed:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    Doomed()
    for _ in range(1000):
        time.sleep(0.01)


def interrupted_in_an_import():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt:
        raise ImportError("the module failed to load") from None


@pytest.mark.parametrize("work", [interrupted_in_a_finalizer, interrupted_in_an_import])
def test_an_interrupt_that_is_dropped_or_disguised_still_arrives(work):
    with pytest.raises(KeyboardInterrupt), reliable_interrupts():
        work()


def test_other_errors_are_left_alone():
    with pytest.raises(ImportError), reliable_interrupts():
        raise ImportError
