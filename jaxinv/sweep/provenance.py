"""What a run's results depend on beyond its spec, and keeping that the same throughout the run."""

import functools
import importlib.metadata
import platform
import warnings
from collections.abc import Iterable, Mapping

import numpy as np

from jaxinv.errors import InputError, JaxinvWarning, option
from jaxinv.spec.resolved import SAMPLED_DESIGNS, Spec
from jaxinv.store.manifest import Manifest
from jaxinv.sweep.designs.rows import Design
from jaxinv.version import __version__

SampleCheck = dict[int, list[float]]

_LIBRARIES = ("jax", "jaxlib", "numpy", "scipy", "pyarrow")
# Processors round a distribution's quantiles differently. Another stream is nowhere near.
_SAME_SAMPLE = 1e-9
# Reading them all takes as long as a small run.
_installed_version = functools.cache(importlib.metadata.version)


def versions() -> dict[str, str]:
    """The versions of jaxinv, Python and the libraries that make or write results."""
    libraries = {name: _installed_version(name) for name in _LIBRARIES}
    return {"jaxinv": __version__, "python": platform.python_version(), **libraries}


def sample_check(spec: Spec, design: Design) -> SampleCheck:
    """The factors of a sampled design's first, middle and last scenario, which mark its stream."""
    if spec.sweep.design not in SAMPLED_DESIGNS:
        return {}
    return _factors_at(design, (0, design.size // 2, design.size - 1))


def draws_the_same(design: Design, recorded: Mapping[int, list[float]]) -> bool:
    """Whether the design gives the recorded scenarios here, with this process's libraries."""
    drawn = _factors_at(design, recorded)
    return all(
        np.allclose(drawn[number], values, rtol=_SAME_SAMPLE, atol=0, equal_nan=True)
        for number, values in recorded.items()
    )


def check_continuity(design: Design, stored: Manifest) -> None:
    """Refuse to add scenarios from another random stream, and warn of another jaxinv."""
    here = versions()
    if not draws_the_same(design, stored.sample_check):
        changes = [
            f"{name} was {stored.versions[name]} and is now {version}"
            for name, version in here.items()
            if stored.versions.get(name, version) != version
        ]
        raise InputError(
            "The libraries installed here draw other samples from this seed than the stored run "
            f"has ({'; '.join(changes) or 'though their versions are the same'}), and the two must "
            "not be mixed. Install the versions in its manifest.json, or start afresh with "
            f"{option('overwrite', True)} or another {option('out')}."
        )
    if (earlier := stored.versions.get("jaxinv")) != __version__:
        warnings.warn(
            f"The stored scenarios were solved by jaxinv {earlier}, and this is {__version__}. "
            f"To have every result from one version, use {option('overwrite', True)}.",
            JaxinvWarning,
            stacklevel=1,
        )


def _factors_at(design: Design, scenarios: Iterable[int]) -> SampleCheck:
    return {
        number: [float(column[0]) for column in design.rows(number, number + 1).factors.values()]
        for number in scenarios
    }
