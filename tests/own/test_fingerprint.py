"""A model is identified by what it computes."""

import pytest

import jaxinv
from jaxinv.solver import cache, compiled

SOURCE = """
import jax, jax.numpy as jnp, numpy as np, jaxinv
RATE, STEPS, TABLE = 0.5, 3, np.arange(2000.0)

@jax.jit
def helper(lot):
    return jnp.exp(-RATE * lot)

@jax.custom_jvp
def ruled(lot):
    return lot**3
ruled.defjvp(lambda at, by: (ruled(*at), 3 * at[0] ** 2 * by[0]))

def outside(lot):
    return np.sin(lot) * RATE

def profit(x, p):
    total = jax.lax.fori_loop(0, STEPS, lambda _, last: last * 1.5 + x.lot, 0.0)
    return helper(x.lot) + ruled(x.lot) + total + jnp.asarray(TABLE)[x.n.astype(int)] - p.tax

model = jaxinv.Model(
    parameters={"tax": jaxinv.Parameter(meaning="a tax")},
    decisions={"lot": jaxinv.Real(1, lambda p: 9 * p.tax), "n": jaxinv.Whole(1, 3)},
    profit=profit,
    constraints=lambda x, p: {"room": x.lot - 7},
    outputs=lambda x, p: {"double": 2 * x.lot},
)
"""


def fingerprint(source):
    names = {}
    exec(source, names)
    spec = jaxinv.load_spec({"model": names["model"], "chain": {"tax": 1}})
    return spec.declaration.fingerprint


@pytest.fixture(scope="module")
def original():
    return fingerprint(SOURCE)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("RATE, STEPS, TABLE = 0.5", "RATE, STEPS, TABLE = 0.500000001"),
        ("0.5, 3,", "0.5, 4,"),
        ("np.arange(2000.0)", "np.arange(2000.0) + (np.arange(2000) == 1000)"),
        ("jnp.exp", "jnp.expm1"),
        ("last * 1.5", "last * 1.6"),
        ("3 * at[0] ** 2", "2 * at[0] ** 2"),
        ("- p.tax", "+ p.tax"),
        ("9 * p.tax", "8 * p.tax"),
        ("Real(1,", "Real(2,"),
        ("x.lot - 7", "x.lot - 6"),
        ("2 * x.lot", "3 * x.lot"),
        ("profit=profit,", "profit=profit, starts=50,"),
    ],
)
def test_a_change_in_what_is_computed_makes_another_model(original, old, new):
    assert old in SOURCE
    assert fingerprint(SOURCE.replace(old, new)) != original


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def profit(x, p):", '# A comment\n\ndef profit(x, p):\n    "A docstring"'),
        ("helper", "assistant"),
        ("total", "sum_of_all"),
        ("a tax", "a levy"),
        ("np.sin", "np.cos"),
    ],
)
def test_a_change_in_words_or_in_unused_code_does_not(original, old, new):
    assert old in SOURCE
    assert fingerprint(SOURCE.replace(old, new)) == original


def test_a_call_out_of_jax_is_refused_since_no_change_in_it_could_be_seen():
    call = "jax.pure_callback(outside, jax.ShapeDtypeStruct((), float), lot)"
    with pytest.raises(jaxinv.InputError, match=r"<string>:19: .*calls out of JAX"):
        fingerprint(SOURCE.replace("lot**3", call))


def test_a_kept_program_never_serves_a_changed_helper(tmp_path, monkeypatch):
    """Not even for a change in the last bit, which leaves a run the same run."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(
        "import jaxinv\nfrom rates import scaled\n"
        "model = jaxinv.Model(decisions={'n': jaxinv.Whole(0, 1)}, profit=lambda x, p: scaled(x.n))"
    )
    assert cache.is_on()
    for rate in (1.0, 1 + 2**-52, 1.0):
        (tmp_path / "rates.py").write_text(f"def scaled(n):\n    return {rate!r} * n")
        monkeypatch.setattr(compiled, "_programs", {})  # as in a new process
        assert jaxinv.solve({}, model="mine.py:model").joint_profit == rate
