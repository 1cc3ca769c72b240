"""`jaxinv solve`, with an empty and a full compile cache, beside importing JAX and pandas."""

import itertools
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.harness import Result, best_times
from tests.solving import EXAMPLE


def measure(device):
    fresh_names = itertools.count()
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments, cache="warm"):
            settings = {"JAX_COMPILATION_CACHE_DIR": str(Path(folder, cache))}
            settings["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
            if device == "cpu":
                settings["JAX_PLATFORMS"] = device
            command = [sys.executable, *arguments]
            subprocess.run(
                command, check=True, stdout=subprocess.DEVNULL, env=os.environ | settings
            )

        solve = ("-m", "jaxinv", "solve", EXAMPLE.path)
        python(*solve)
        seconds = best_times(
            {
                "import": lambda: python("-c", "import jax, pandas"),
                "first": lambda: python(*solve, cache=str(next(fresh_names))),
                "later": lambda: python(*solve),
                "help": lambda: python("-m", "jaxinv", "--help"),
            }
        )
    yield Result("import jax, pandas: seconds", seconds["import"])
    yield Result(
        "jaxinv solve, the first time / that", seconds["first"] / seconds["import"], "<= 6"
    )
    yield Result("jaxinv solve, later / that", seconds["later"] / seconds["import"], "<= 3")
    yield Result("jaxinv --help / that", seconds["help"] / seconds["import"])
