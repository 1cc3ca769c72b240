"""The devices to solve on. What is asked for is what is used: there is no silent fall back."""

from collections import Counter
from collections.abc import Sequence

import jax
import numpy as np

from jaxinv.errors import InputError, option
from jaxinv.model.protocol import Device
from jaxinv.solver.compiled import own_settings

# Lost when added to 1 in any format narrower than float64.
_FLOAT64_ONLY = 2.0**-50


def find_devices(kind: str | None = None) -> list[Device]:
    """This process's devices of a kind, "cpu" or "gpu"; by default its GPUs, if JAX sees any."""
    if kind not in (None, "cpu", "gpu"):
        raise InputError(f"Unknown device {kind!r}. Choose 'cpu' or 'gpu'.")
    try:
        # The default backend may also be a TPU or Apple's Metal, and those lack float64.
        kind = kind or ("gpu" if jax.default_backend() == "gpu" else "cpu")
        devices: list[Device] = jax.local_devices(backend=kind)
    except RuntimeError as error:
        remedy = (
            'For an NVIDIA GPU, run pip install ".[cuda]" in jaxinv\'s source folder. '
            f"To do without one, use {option('device', 'cpu')}."
            if kind == "gpu"
            else "Check the JAX_PLATFORMS variable."
        )
        raise InputError(
            f"JAX sees no {(kind or 'device').upper()}. {remedy} JAX says: {error}"
        ) from error
    for device in devices:
        if device.platform != "cpu" and not has_float64(device):
            raise InputError(
                f"The {describe_devices([device])} cannot compute in float64, which the results "
                f"need. Use {option('device', 'cpu')}."
            )
    return devices


def has_float64(device: Device) -> bool:
    """Whether a sum on the device keeps a digit that only float64 holds."""
    try:
        with own_settings():
            total = jax.device_put(np.float64(1.0), device) + _FLOAT64_ONLY
            return float(total) == 1.0 + _FLOAT64_ONLY
    except RuntimeError:
        return False


def describe_devices(devices: Sequence[Device]) -> str:
    """Such as "cpu", or "gpu (2 x NVIDIA H100)"."""
    platform = devices[0].platform
    kinds = Counter(device.device_kind for device in devices)
    if kinds == {platform: 1}:
        return str(platform)
    return f"{platform} ({', '.join(f'{count} x {kind}' for kind, count in kinds.items())})"
