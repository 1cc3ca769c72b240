"""JTP and its optimum as pure JAX functions, for the user's own `jit`, `vmap` and `grad`."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxinv.errors import InputError
from jaxinv.model.catalog import built_in, rule_refusal
from jaxinv.model.channel import Values, build_channel
from jaxinv.model.feasible import can_run, in_domain
from jaxinv.model.inputs import Chain, Retailers, aligned_values
from jaxinv.model.parameters import PARAMETERS
from jaxinv.model.production import Formulas, model_named
from jaxinv.model.profit import channel_profit
from jaxinv.model.status import LAST_SOLVED
from jaxinv.solver.compiled import own_settings
from jaxinv.solver.implicit import best_profit
from jaxinv.solver.search.peaks import Policy
from jaxinv.solver.search.thorough import thorough_search
from jaxinv.solver.shared import traced


def joint_profit(
    cycle_time: Any, shipments: Any, chain: Chain, retailers: Retailers, *, model: str | None = None
) -> Array:
    """JTP (Eq. 17) of the policy, whose two arrays have the shape `(..., k)`. Returns `(...)`.

    NaN where the policy cannot be run, n is not a whole number from 1, or a value is outside its
    domain. Needs JAX's float64 turned on.
    """
    values = _values(model, chain, retailers, cycle_time=cycle_time, shipments=shipments)
    policy = values.pop("cycle_time"), values.pop("shipments")
    with own_settings():
        if built_in(model).is_coupled:
            return traced.given_profit(*policy, values)
        return _joint_profit(model_named(model), *policy, values)


def optimal_profit(chain: Chain, retailers: Retailers, *, model: str | None = None) -> Array:
    """The best JTP, of shape `(...)`, with exact derivatives of any order in every parameter.

    NaN where `solve` gives no results, and so are its derivatives there. Needs JAX's float64 turned
    on. It gives every scenario the thorough search, so for values alone `solve` is much faster.
    """
    values = _values(model, chain, retailers)
    with own_settings():
        if built_in(model).is_coupled:
            return traced.optimal_profit(values)
        # Two programs, so that each new derivative finds the search already compiled.
        formulas = model_named(model)
        return _optimal_profit(formulas, values, _searched(formulas, lax.stop_gradient(values)))


@partial(jax.jit, static_argnums=0)
def _joint_profit(model: Formulas, cycle_time: Array, shipments: Array, values: Values) -> Array:
    runs = can_run(model, build_channel(values), cycle_time, shipments)
    runs &= shipments == jnp.floor(shipments)
    return _total(channel_profit(model, values, cycle_time, shipments), _possible(values) & runs)


@partial(jax.jit, static_argnums=0)
def _searched(model: Formulas, values: Values) -> Policy:
    possible = _possible(values)
    # The search's loops wait for their slowest channel, so an impossible one gets an easy stand-in.
    searched = {
        name: jnp.where(possible, values[name], parameter.example[0])
        for name, parameter in PARAMETERS.items()
    }
    return thorough_search(model, build_channel(searched))


@partial(jax.jit, static_argnums=0)
def _optimal_profit(model: Formulas, values: Values, policy: Policy) -> Array:
    profit = best_profit(model, values, policy)
    return _total(profit, _possible(values) & (policy.status <= LAST_SOLVED))


def _possible(values: Values) -> Array:
    """Per channel: its values are valid, and the line can cover its scenario's demand."""
    demand = build_channel(values).gross_demand.sum(axis=-1, keepdims=True)
    return in_domain(values) & (demand < values["production_rate"])


def _total(profit: Array, present: Array) -> Array:
    # A product, where a selection would give a missing result the derivative 0.
    return profit.sum(axis=-1) * jnp.where(present.all(axis=-1), 1.0, jnp.nan)


def _values(model: object, chain: Chain, retailers: Retailers, **policy: Any) -> dict[str, Array]:
    """The parameters and the policy, all of the shape (..., k)."""
    declaration = built_in(model)
    values, shape, _ = aligned_values(chain, retailers, **policy)
    for name in values:
        if refusal := rule_refusal(name, declaration):
            raise InputError(refusal)
    if jax.dtypes.canonicalize_dtype(float) != jnp.float64:
        raise InputError(
            "This needs float64, which JAX has off. Call "
            "jax.config.update('jax_enable_x64', True) at the start of the program, "
            "or put `with jax.enable_x64(True):` around the outermost jit, vmap or grad."
        )
    return {
        name: jnp.broadcast_to(jnp.asarray(value, jnp.float64), shape)
        for name, value in values.items()
    }
