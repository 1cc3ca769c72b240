import json
import pickle
from collections import Counter

import pytest

from jaxinv import InputError, JaxinvWarning, load_spec
from jaxinv.spec.document import from_document, to_document
from jaxinv.spec.resolved import Distribution, Factor, Levels, Output, Range, scenario_count
from jaxinv.store.manifest import format_for
from tests.sampling import inputs
from tests.specs import refusal

UNIFORM = "{ dist = 'uniform', low = 1, high = 2 }"
THREE = f"vary.S = {UNIFORM}\nvary.u = {UNIFORM}\nvary.D_at_r1 = {UNIFORM}\n"
RANDOM = "design = 'random'\nsamples = 10\n"
LISTED = "vary.S = [1, 2, 3]\nvary.P = { from = 1e4, to = 1e5, steps = 4, log = true }\n"

COUNTS = {
    "": 1,
    LISTED: 12,
    f"design = 'one_at_a_time'\n{LISTED}": 8,
    f"{RANDOM}{THREE}correlation = [['S', 'u', 0.5]]\nseed = 7": 10,
    f"design = 'latin_hypercube'\nsamples = 1e6\n{THREE}": 10**6,
    f"design = 'sobol'\nsamples = 64\n{THREE}[output]\nshipment_grid = {{ to = 9 }}": 64,
    f"design = 'saltelli'\nsamples = 64\n{THREE}": 64 * 5,
    f"design = 'saltelli'\nsamples = 64\nsecond_order = true\n{THREE}": 64 * 8,
}


@pytest.fixture
def sweep(write_spec):
    return lambda text: write_spec(f"[sweep]\n{text}")


@pytest.mark.parametrize(("text", "count"), COUNTS.items(), ids=range(len(COUNTS)))
def test_each_design_is_counted_and_survives_storage(sweep, text, count):
    spec = load_spec(sweep(text))
    assert scenario_count(spec) == count
    assert from_document(json.loads(json.dumps(to_document(spec), allow_nan=False))) == spec
    assert pickle.loads(pickle.dumps(spec)) == spec


def test_spelling_is_no_change_to_the_document_but_order_is(sweep):
    def document(text):
        return json.dumps(to_document(load_spec(sweep(text))))

    plain = document("vary.S = [1, 2]\nvary.u = [3]")
    assert document("# why\nvary.setup_cost = { values = [1.0, 2e0] }\nvary.u = [3]") == plain
    assert document("vary.u = [3]\nvary.S = [1, 2]") != plain


def test_a_damaged_document_is_refused():
    with pytest.raises(InputError, match="damaged"):
        from_document({"model": "balanced"})


def test_factors_get_their_columns(sweep):
    spec = load_spec(
        sweep(
            "vary.P = { from = 2, to = 1, steps = 3, relative = true }\n"
            "vary.D = { values = [0.5], relative = true }\n"
            "vary.h_b = [1]\n"
            "vary.A_R_at_r2 = { values = [2], relative = true }"
        )
    )
    assert spec.sweep.factors == (
        Factor("production_rate", "production_rate", None, True, Range(2, 1, 3)),
        Factor("demand_scale", "demand", None, True, Levels((0.5,))),
        Factor("holding_cost", "holding_cost", None, False, Levels((1,))),
        Factor("order_cost_at_r2", "order_cost", 1, True, Levels((2,))),
    )


@pytest.mark.parametrize(
    ("kind", "arguments"),
    [
        ("uniform", {"low": 0, "high": 2}),
        ("loguniform", {"low": 1, "high": 2}),
        ("normal", {"mean": 5, "sd": 1, "low": 0}),
        ("lognormal", {"mean": 5, "sd": 1}),
        ("triangular", {"low": 1, "mode": 1, "high": 2}),
        ("beta", {"a": 2, "b": 5, "low": 1, "high": 2}),
    ],
)
def test_each_distribution_keeps_its_arguments(sweep, kind, arguments):
    keys = ", ".join(f"{key} = {value}" for key, value in arguments.items())
    spec = load_spec(sweep(f"{RANDOM}vary.S = {{ dist = '{kind}', {keys} }}"))
    assert spec.sweep.factors[0].values == Distribution(kind, arguments)


def test_correlations_name_columns(sweep):
    scaled = "vary.h_b = { dist = 'uniform', low = 1, high = 2, relative = true }\n"
    pairs = "correlation = [['D_at_r1', 'holding_cost', 1], ['S', 'u', -0.5]]"
    assert load_spec(sweep(RANDOM + THREE + scaled + pairs)).sweep.correlation == (
        ("demand_at_r1", "holding_cost_scale", 1),
        ("setup_cost", "reject_handling_cost", -0.5),
    )


def test_output_is_read(write_spec):
    text = "[output]\ngradients = false\ncosts = true\nshipment_grid = { from = 2, to = 30 }"
    assert load_spec(write_spec(text)).output == Output(False, False, True, (2, 30))


def drawn(keys):
    return f"{RANDOM}vary.S = {{ {keys} }}"


def correlated(pairs):
    return f"{RANDOM}{THREE}correlation = {pairs}"


WRONG = [
    ("design = 'gird'", "Did you mean 'grid'?"),
    ("design = 3", "sweep.design: must be text"),
    ("sample = 3", "Did you mean 'samples'?"),
    ("setup_cost = [1]", "[sweep.vary]"),
    ("vary.setup_cots = [1]", "Did you mean 'setup_cost'?"),
    ("vary.demand_at_r3 = [1]", "no retailer 'r3' among ['r1', 'r2']"),
    ("vary.demnad_at_r1 = [1]", "Did you mean 'demand_at_r1'?"),
    ("vary.S_at_r1 = [1]", "belongs to the whole chain"),
    ("vary.demand_scale = [1]", "relative = true"),
    ("vary.D = [1]\nvary.D_at_r1 = [1]", "D_at_r1: sets a value that 'D' sets too"),
    ("vary.D_at_r1 = [1]\nvary.D = [1]", "D: sets a value that 'D_at_r1' sets too"),
    ("vary.S = [1]\nvary.setup_cost = [1]", "'S' sets too"),
    ("vary.S = 5", "must be a list"),
    ("vary.S = []", "empty list"),
    ("vary.S = [1, true]", "item 2: must be a number, not true"),
    ("vary.S = [nan]", "must be a finite number"),
    ("vary.S = { low = 1, high = 2 }", "or dist"),
    ("vary.S = { from = 1, to = 2 }", "S.steps: is missing"),
    ("vary.S = { from = 1, to = 2, step = 2 }", "Did you mean 'steps'?"),
    ("vary.S = { from = 1, to = 2, steps = 0 }", "must be at least 1, not 0"),
    ("vary.S = { from = 1, to = 2, steps = 0.5 }", "must be a whole number"),
    ("vary.S = { from = 1, to = 2, steps = 1 }", "one step cannot reach"),
    ("vary.S = { from = 1, to = 1, steps = 2 }", "is empty"),
    ("vary.S = { from = 0, to = 1, steps = 2, log = true }", "both ends above 0"),
    ("vary.S = { from = -1e308, to = 1e308, steps = 2 }", "too wide"),
    ("vary.S = { from = 1, to = 2, steps = 10_000_001 }", "limit of 10,000,000"),
    (
        "vary.S = { from = 1, to = 2, steps = 1e6 }\nvary.u = { from = 1, to = 2, steps = 2e6 }",
        "limit of 1,000,000,000,000",
    ),
    (f"vary.S = {UNIFORM}", "a grid design needs a list"),
    (f"{RANDOM}vary.S = [1, 2]", "a random design needs a distribution"),
    (f"design = 'sobol'\n{THREE}", "samples: is missing"),
    (RANDOM, "at least one factor"),
    (f"design = 'sobol'\nsamples = {2**31}\n{THREE}", "limit of 2^30"),
    (f"{RANDOM}{THREE}seed = -1", "seed: must be at least 0"),
    (f"{RANDOM}{THREE}second_order = true", "does not apply to a random design"),
    ("seed = 0", "seed: does not apply to a grid design"),
    ("table = 'a.csv'", "set design to table"),
    ("design = 'table'", "needs the name of a file"),
    (drawn("dist = 'gauss'"), "The distributions are"),
    (drawn("dist = 'uniform', low = 2, high = 2"), "low (2) must be below high (2)"),
    (drawn("dist = 'uniform', low = 1, high = 2, mean = 1"), "S.mean: unknown key"),
    (drawn("dist = 'loguniform', low = -3, high = 1"), "not their exponents"),
    (drawn("dist = 'normal', mean = 1, sd = 0"), "S.sd: must be above 0"),
    (drawn("dist = 'normal', mean = 1, sd = 1, low = 3, high = 2"), "must be below high"),
    (drawn("dist = 'lognormal', mean = -1, sd = 1"), "S.mean: must be above 0"),
    (drawn("dist = 'triangular', low = 1, mode = 3, high = 2"), "S.mode: must lie from"),
    (drawn("dist = 'beta', a = 0, b = 1"), "S.a: must be above 0"),
    (f"design = 'saltelli'\nsamples = 8\n{THREE}correlation = [['S', 'u', 0.5]]", "independent"),
    (correlated("['S', 'u', 0.5]"), "inside the outer list"),
    (correlated("[['S', 'u', 1.5]]"), "from -1 to 1"),
    (correlated("[['S', 'u', true]]"), "must be a number"),
    (correlated("[['S', 'P', 0.5]]"), "'P' is not a factor"),
    (correlated("[['S', 'setup_cost', 0.5]]"), "with itself"),
    (correlated("[['S', 'u', 0.5], ['u', 'S', 0.5]]"), "Give each pair once"),
    (correlated("[['S', 'u', 0.9], ['u', 'D_at_r1', 0.9], ['S', 'D_at_r1', -0.9]]"), "cannot all"),
    ("[output]\nregret = 'yes'", "must be true or false"),
    ("[output]\nshipment_grid = { from = 5, to = 2 }", "is empty"),
    ("[output]\nshipment_grid = { from = 0, to = 2 }", "from: must be at least 1"),
    ("[output]\nshipment_grid = { to = 10001 }", "to: must be at most 10,000"),
    ("[output]\nshipment_grid = true", "must be keys in { braces }"),
]


@pytest.mark.parametrize(("text", "expected"), WRONG, ids=[expected for _, expected in WRONG])
def test_a_wrong_sweep_is_refused_with_its_cause(sweep, text, expected):
    assert expected in refusal(sweep(text))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"design = 'sobol'\nsamples = 1000\n{THREE}", "power of two.*nearest is 1024"),
        (f"design = 'saltelli'\nsamples = 600\n{THREE}", "power of two.*nearest is 512"),
        ("vary.lambda = [0.01, 5]", "invalid.*For 5%, write 0.05"),
        ("vary.alpha = { values = [1, 20], relative = true }", "invalid.*not 1.2"),
        (drawn("dist = 'uniform', low = -1, high = 2"), "invalid"),
        ("vary.S = { values = [2], relative = true }\n[chain]\nS = 0", "base value of 0"),
    ],
)
def test_a_doubtful_sweep_is_read_with_a_warning(sweep, text, expected):
    with pytest.warns(JaxinvWarning, match=expected) as caught:
        load_spec(sweep(text))
    assert [warning.filename for warning in caught] == [__file__]


SALTELLI = f"design = 'saltelli'\nsamples = 8\n{THREE}"


def discrete(keys):
    return f"design = 'sobol'\nsamples = 1024\nvary.S = {{ dist = 'discrete', {keys} }}"


@pytest.mark.parametrize(
    ("keys", "counts"),
    [
        ("values = [500, 300, 400], weights = [3, 0, 1]", {400: 256, 500: 768}),
        ("values = [1.2, 1, 1.2, 0.8], relative = true", {400: 256, 500: 256, 600: 512}),
    ],
)
def test_discrete_values_are_drawn_by_their_weights(sweep, keys, counts):
    assert Counter(inputs(load_spec(sweep(discrete(keys))))[0].tolist()) == counts


def test_groups_and_discrete_values_are_stored_in_format_2(sweep):
    grouped = load_spec(sweep(f"{SALTELLI}groups = {{ costs = ['u', 'setup_cost'] }}"))
    assert (grouped.sweep.indexed, scenario_count(grouped)) == (["costs", "demand_at_r1"], 8 * 4)
    assert grouped.replace(chain={"S": 600}).sweep == grouped.sweep
    for spec in (grouped, load_spec(sweep(discrete("values = [1, 2]")))):
        assert from_document(json.loads(json.dumps(to_document(spec)))) == spec
        assert format_for(spec) == 2
    assert format_for(load_spec(sweep(SALTELLI))) == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (SALTELLI + "groups.a = ['setup_cots']", "Did you mean 'setup_cost'"),
        (SALTELLI + "groups = { a = ['S'], b = ['setup_cost'] }", "already in the group"),
        (SALTELLI + "groups.a = []", "must list factors"),
        (SALTELLI + "groups.setup_cost = ['u']", "also a factor"),
        (RANDOM + THREE + "groups.a = ['S']", "saltelli"),
        (discrete("values = []"), "empty"),
        (discrete("values = [1, 2], weights = [1]"), "Give each value one"),
        (discrete("values = [1, 2], weights = [0, 0]"), "all 0"),
        (discrete("values = [1, 2], weights = [2, -1]"), "weights"),
    ],
)
def test_bad_groups_and_discrete_values_are_refused(sweep, text, words):
    with pytest.raises(InputError, match=words):
        load_spec(sweep(text))
