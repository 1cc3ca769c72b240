import codecs
import contextlib
import tomllib
import warnings

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxinv import JaxinvError, JaxinvWarning, load_spec
from tests.specs import EXAMPLE_TEXT, refusal

ACCENTED = EXAMPLE_TEXT.replace('"r2"', '"Zürich « Café\xa0»"')


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_any_encoding_and_line_end_reads_the_same(tmp_path, encoding, line_end):
    path = tmp_path / "spec.toml"
    path.write_bytes(ACCENTED.replace("\n", line_end).encode(encoding))
    assert load_spec(path).retailer_names == ("r1", "Zürich « Café\xa0»")


def test_garbled_text_is_not_read_in_silence(tmp_path):
    path = tmp_path / "spec.toml"
    path.write_bytes(b"# caf\xe9\n" + ACCENTED.encode())
    assert "mixes UTF-8 with another encoding" in refusal(path)
    path.write_bytes(codecs.BOM_UTF8 + ACCENTED.encode("cp1252"))
    assert "Save it as UTF-8" in refusal(path)
    path.write_bytes(EXAMPLE_TEXT.replace("r2", "Москва").encode("cp1251"))
    with pytest.warns(JaxinvWarning, match="Ìîñêâà"):
        load_spec(path)


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("lambda = 5%", "0.05 for 5%"),
        ("lambda = 0,05", "like 1500 or 0.05"),
        ("S = [1,000, 2,000]", "every comma parts two"),
        ("lambda = .05", "like 1500 or 0.05"),
        ("λ = 0.05", "Quote a key"),
        ("model = balanced", "between quotes"),
        ("model = “balanced”", "straight quotes"),
        ("regret = True", "lower case"),
        ("S =\xa05", "no-break space"),
        ('table = "C:\\Users\\me.csv"', "single quotes"),
        ("extends = 'again'", "once"),
    ],
)
def test_a_slip_in_the_syntax_gets_its_line_and_advice(write_spec, line, advice):
    message = refusal(write_spec(f"{line}\n"))
    assert "line 2" in message
    assert advice in message


@pytest.mark.parametrize(
    "values",
    [
        "[1,200, 1,500]",
        "[800, 1,200]",
        "[1,200,1,500]",
        "[0,5, 1,5]",
        "[\n  1,200, # low\n  12,500.5,\n]",
        "{ values = [0,8, 1, 1,2], relative = true }",
    ],
)
def test_a_comma_within_a_listed_number_gets_a_warning(write_spec, values):
    with pytest.warns(JaxinvWarning, match="every comma parts two"):
        load_spec(write_spec(f"[sweep.vary]\nS = {values}"))


@pytest.mark.parametrize(
    "values", ["[500,400,600]", "[1, 200, 1, 500]", "[100,200, 300]", "[100,200,\n300,400,]"]
)
def test_an_honest_list_gets_none(write_spec, values):
    (factor,) = load_spec(write_spec(f"[sweep.vary]\nS = {values}")).sweep.factors
    assert list(factor.values.values) == tomllib.loads(f"S = {values}")["S"]


def test_a_backslash_that_became_a_tab_is_explained(write_spec):
    assert "single quotes" in refusal(write_spec('[retailers]\nfile = "data\\table.csv"'))


@pytest.mark.parametrize(
    "text",
    ["a = " + "[" * 10**5, "a = " + "{b=" * 10**5, "a." * 10**5 + "b = 1", "[" + '"a".' * 10**5],
    ids=["lists", "tables", "key", "section"],
)
def test_deep_nesting_is_refused(write_spec, text):
    assert "nested too deeply" in refusal(write_spec(text))


def test_brackets_and_dots_in_comments_and_text_are_no_nesting(write_spec):
    noise = "[." * 100
    values = ", ".join(["0.5"] * 100)
    spec = load_spec(write_spec(f"# it's {noise}\n[sweep.vary]\nS = [{values}] # {noise}"))
    assert len(spec.sweep.factors[0].values) == 100
    assert "Unknown model" in refusal(write_spec(f"model = '''\n{noise}'''"))


@pytest.mark.parametrize("start", ["1", "0x"])
def test_an_endless_number_is_refused(write_spec, start):
    assert "hundreds of digits" in refusal(write_spec(f"chain.S = {start}{'1' * 5000}"))


def test_an_oversized_spec_is_refused(write_spec):
    assert "limit of 16 MB" in refusal(write_spec("#" * 2**24))


KEYS = "design vary samples seed correlation keep table dist low high from to steps values S D name"
SCALARS = "0 1 -1 0.5 1e308 nan true 'S' 'beta' 'sobol' 'table' '' 2021-01-01"
VALUES = st.recursive(
    st.sampled_from(SCALARS.split()),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda items: f"[{', '.join(items)}]")
        | st.dictionaries(st.sampled_from(KEYS.split()), inner, max_size=4).map(
            lambda keys: "{" + ", ".join(f"{key} = {value}" for key, value in keys.items()) + "}"
        )
    ),
    max_leaves=8,
)
PLACES = """model chain retailers sweep output sweep.design sweep.vary.S sweep.vary.D sweep.samples
sweep.correlation sweep.keep output.shipment_grid retailers.file"""


@settings(max_examples=200)
@given(st.dictionaries(st.sampled_from(PLACES.split()), VALUES, max_size=4))
def test_any_value_anywhere_gives_a_spec_or_a_refusal(write_spec, settings_by_place):
    path = write_spec("\n".join(f"{key} = {value}" for key, value in settings_by_place.items()))
    with warnings.catch_warnings(), contextlib.suppress(JaxinvError):
        warnings.simplefilter("ignore", JaxinvWarning)
        assert load_spec(path).retailer_names == ("r1", "r2")
