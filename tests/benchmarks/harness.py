"""What the benchmarks share: fair timing, peak memory, and the shape of a result."""

import math
import subprocess
import time
from typing import NamedTuple

import psutil

ROUNDS = 5


class Result(NamedTuple):
    """One printed line. `target` is text, such as ">= 5"; a result may have none."""

    name: str
    value: float
    target: str = ""


def best_times(contenders, rounds=ROUNDS):
    """Each contender's shortest time in seconds. They take turns, so that noise hits all alike."""
    best = dict.fromkeys(contenders, math.inf)
    for _ in range(rounds):
        for name, contender in contenders.items():
            start = time.perf_counter()
            contender()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


def peak_memory(command):
    """Run a command to its end. Returns its seconds and its peak resident bytes."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([str(part) for part in command], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        try:
            peak = max(peak, process.memory_info().rss)
        except psutil.NoSuchProcess:
            break
        time.sleep(0.01)
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak
