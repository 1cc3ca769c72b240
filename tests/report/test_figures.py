import itertools
import warnings
from functools import partial
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import Patch, PathPatch
from matplotlib.text import Text

import jaxinv
from jaxinv.report.plots.canvas import drawing, house_axes
from jaxinv.report.plots.views import choose_view
from jaxinv.report.saving import render
from tests.report.runs import HOSTILE
from tests.solving import EXAMPLE

RATE, DECAY = "production_rate", "product_deterioration"


def pivot(results, value, x, y, **held):
    """A slice as pandas finds it: by the stored values, and not by scenario numbers."""
    rows = results.to_pandas()
    for name, level in held.items():
        rows = rows[np.isclose(rows[name], level)]
    return rows.pivot(index=y, columns=x, values=value)


def painted(ax):
    return ax.collections[0].get_array().filled(np.nan)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize(
    ("x", "y", "value", "at", "held"),
    [
        (RATE, DECAY, "joint_profit", None, {"demand_scale": 1}),
        (DECAY, RATE, "cycle_time_at_r2", {"demand": 0.8}, {"demand_scale": 0.8}),
        ("demand_scale", RATE, "regret", {"theta_v": 0.8}, {DECAY: 0.8}),
    ],
)
def test_a_heat_map_shows_the_stored_slice(run, ax, x, y, value, at, held):
    assert jaxinv.plot_surface(run("grid"), x, y, value=value, at=at, ax=ax) is ax
    np.testing.assert_array_equal(painted(ax), pivot(run("grid"), value, x, y, **held))
    assert (ax.get_xlabel(), ax.get_ylabel()) == (x, y)


def test_exactly_the_troubled_cells_are_hatched_and_the_base_case_is_marked(run, ax):
    jaxinv.plot_surface(run("grid").path, RATE, DECAY, ax=ax)
    status = pivot(run("grid"), "status", RATE, DECAY, demand_scale=1)
    cells = [(x, y) for y in status.index for x in status.columns]
    patches = [patch for patch in ax.get_children() if isinstance(patch, PathPatch)][1::2]
    assert legend(ax) == ["base case", "infeasible", "line_overloaded"]
    for patch, name in zip(patches, legend(ax)[1:], strict=True):
        assert patch.get_hatch()
        assert list(patch.get_path().contains_points(cells)) == list(status.stack() == name)
    assert ax.lines[0].get_xydata().tolist() == [[8000, 0.05]]
    assert ax.get_yscale() == "log"


def test_the_legend_hatches_as_the_map_does(run, ax):
    def hatchings(patches):
        hatched = (patch for patch in patches if patch.get_hatch())
        return [(p.get_hatch(), p.get_hatch_linewidth(), p.get_edgecolor()) for p in hatched]

    jaxinv.plot_surface(run("grid"), RATE, DECAY, ax=ax)
    drawn = hatchings(patch for patch in ax.get_children() if isinstance(patch, PathPatch))
    assert len(drawn) == 4
    assert hatchings(ax.get_legend().findobj(Patch)) == drawn


def test_a_line_holds_the_other_factors_nearest_the_base_case(run, ax):
    jaxinv.plot_surface(run("grid"), "demand", ax=ax)
    expected = pivot(run("grid"), "joint_profit", "demand_scale", RATE, **{DECAY: 0.05}).loc[8000]
    np.testing.assert_array_equal(ax.lines[0].get_xydata().T, [expected.index, expected])


def test_a_value_between_levels_warns_of_the_one_shown(run, ax):
    with pytest.warns(jaxinv.JaxinvWarning, match="nearest value, 1.2"):
        jaxinv.plot_surface(run("grid"), at={"demand_scale": 1.15}, ax=ax)
    assert "demand_scale = 1.2" in ax.texts[0].get_text()


def test_a_thinned_slice_keeps_both_ends_and_says_so(run):
    view = choose_view(run("grid").spec, RATE, None, None, most_levels=5)
    assert list(view.axes[0].values) == [3000, 5250, 7500, 9750, 12000]
    assert list(run("grid").to_pandas()[RATE][view.scenarios]) == list(view.axes[0].values)
    assert "5 of the 37 values" in view.remarks[-1]


def test_a_policy_maps_labels_stand_in_their_own_regions(run, ax):
    jaxinv.plot_policy(run("grid"), RATE, DECAY, retailer="r2", ax=ax)
    best = pivot(run("grid"), "shipments_at_r2", RATE, DECAY, demand_scale=1)
    np.testing.assert_array_equal(painted(ax), best.astype(float))
    labels = [text for text in ax.texts if text.get_text().isdigit()]
    assert len(labels) > 2
    for label in labels:
        x, y = (ax.transAxes + ax.transData.inverted()).transform(label.xy)
        row, column = np.argmin(abs(np.log(best.index / y))), np.argmin(abs(best.columns - x))
        assert best.iloc[row, column] == int(label.get_text())


def test_one_factor_at_a_time_gives_a_line_through_the_base_case(run, ax):
    jaxinv.plot_surface(run("one_at_a_time"), "setup_cost", ax=ax)
    rows = run("one_at_a_time").to_pandas(["factor", "setup_cost", "joint_profit"])
    rows = rows[(rows.factor == "setup_cost") | (rows.index == 0)].sort_values("setup_cost")
    np.testing.assert_array_equal(ax.lines[0].get_xydata(), rows[["setup_cost", "joint_profit"]])


def test_a_sample_is_drawn_as_dots_with_crosses_for_the_infeasible(run, ax):
    jaxinv.plot_surface(run("random"), RATE, ax=ax)
    rows = run("random").to_pandas([RATE, "joint_profit"])
    *dots, crosses = (np.ma.compress_rows(each.get_offsets()) for each in ax.collections)
    np.testing.assert_array_equal(
        *(np.unique(each, axis=0) for each in (np.vstack(dots), rows.dropna()))
    )
    np.testing.assert_array_equal(crosses[:, 0], rows[RATE][rows.joint_profit.isna()])
    assert ax.get_xlim()[0] < rows[RATE].min()


def test_profit_against_n_peaks_at_the_papers_policy(run, ax):
    jaxinv.plot_shipments(run("grid"), ax=ax)
    counts, profit = ax.lines[0].get_xydata().T
    assert list(counts) == list(range(10, 17))
    assert counts[profit.argmax()] == 13
    assert legend(ax) == ["best: n = 13"]


def test_profit_against_n_says_when_the_best_is_out_of_sight(run, ax):
    jaxinv.plot_shipments(run("grid"), retailer="r2", ax=ax)
    assert "best n, 9, is outside" in " ".join(text.get_text() for text in reversed(ax.texts))


def test_a_tornados_bars_span_each_factors_profits(run, ax):
    jaxinv.plot_tornado(run("one_at_a_time"), ax=ax)
    rows = run("one_at_a_time").to_pandas(["factor", "joint_profit"])
    ends = rows.groupby("factor").joint_profit.agg(["min", "max"])
    factors = [label.get_text() for label in ax.get_yticklabels()]
    drawn = [(low.get_x(), high.get_bbox().x1) for low, high in zip(*ax.containers, strict=True)]
    np.testing.assert_allclose(drawn, ends.loc[factors], rtol=1e-13)
    assert factors[0] == "retail_price"


def test_sobol_bars_and_intervals_are_the_analysiss(run, ax):
    analysis = jaxinv.analyze(run("saltelli"))
    jaxinv.plot_sobol(analysis, value="shipments_at_r1", ax=ax)
    expected = analysis.indices[analysis.indices.output == "shipments_at_r1"]
    totals = ax.containers[-1]
    np.testing.assert_allclose(totals.datavalues, expected.total_order)
    reach = [np.ptp(line[:, 0]) / 2 for line in totals.errorbar[2][0].get_segments()]
    np.testing.assert_allclose(reach, expected.total_order_conf, atol=1e-15)


def test_regrets_distribution_says_what_it_leaves_out(run, ax):
    jaxinv.plot_distribution(run("random"), value="regret", ax=ax)
    regret = run("random").to_pandas().regret
    counts, edges, _ = ax.patches[0].get_data()
    np.testing.assert_array_equal(counts, np.histogram(regret.dropna(), edges)[0])
    assert f"{100 * regret.isna().mean():.3g}%" in " ".join(text.get_text() for text in ax.texts)


@pytest.mark.parametrize(
    ("name", "plot"),
    [
        ("grid", partial(jaxinv.plot_surface, x=RATE, y=DECAY, value="regret")),
        ("grid", partial(jaxinv.plot_surface, value="status")),
        ("grid", partial(jaxinv.plot_policy, x=RATE, y=DECAY)),
        ("hostile", jaxinv.plot_tornado),
        ("one_at_a_time", jaxinv.plot_tornado),
        ("saltelli", jaxinv.plot_sobol),
        ("random", jaxinv.plot_distribution),
        ("billions", jaxinv.plot_surface),
        ("billions", jaxinv.plot_distribution),
        ("infeasible", jaxinv.plot_surface),
    ],
)
@pytest.mark.filterwarnings("ignore:Glyph", "ignore:The base case")
def test_axes_are_labelled_and_no_text_overlaps_or_is_cut_off(run, name, plot):
    with house_axes() as ax:
        plot(run(name), ax=ax)
        canvas, boxes = FigureCanvasAgg(ax.figure), {}
        canvas.draw()
        canvas.get_renderer().draw_text = lambda *_, mtext, **__: boxes.update(
            {mtext: Text.get_window_extent(mtext)}
        )
        ax.figure.draw(canvas.get_renderer())
    assert {ax.xaxis.label, ax.yaxis.label} < boxes.keys()
    for text, box in boxes.items():
        assert ax.figure.bbox.count_contains(box.corners()) == 4, text
    for one, other in itertools.combinations(boxes, 2):
        assert not boxes[one].overlaps(boxes[other]), (one, other)


@pytest.mark.parametrize("name", HOSTILE)
def test_a_name_stays_text(run, name):
    factor = f"demand_at_{name}"
    svg = render(lambda ax: jaxinv.plot_policy(run("hostile"), factor, retailer=name, ax=ax), "svg")
    texts = list(ElementTree.fromstring(svg).itertext())
    assert f"Best number of shipments for {name}" in texts
    assert any(text.startswith(factor[:19]) and text.endswith(factor[-19:]) for text in texts)


@pytest.mark.filterwarnings("ignore:Glyph")
def test_a_name_stays_text_on_the_callers_axes_and_no_setting_changes(run, ax):
    before = dict(mpl.rcParams.copy())
    jaxinv.plot_tornado(run("hostile"), ax=ax)
    FigureCanvasAgg(ax.figure).draw()  # as TeX, one of the names is a syntax error
    assert not any(label.get_parse_math() for label in ax.get_yticklabels())
    assert dict(mpl.rcParams.copy()) == before
    assert list(ax.figure.get_size_inches()) == before["figure.figsize"]


def test_a_letter_that_the_usual_font_lacks_comes_from_another(ax):
    script_a = "\N{MATHEMATICAL SCRIPT CAPITAL A}"  # in matplotlib's STIX fonts, not in DejaVu Sans
    with drawing(ax, [script_a]):
        ax.set_xlabel(script_a)
    FigureCanvasAgg(ax.figure).draw()  # a missing letter would warn, and so fail
    assert len(ax.xaxis.label.get_fontfamily()) == 3


def test_a_letter_that_no_font_has_gives_one_warning():
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        render(lambda ax: ax.set_title("\U0010fffd\U0010fffc"), "png")
    assert [warning.category for warning in caught] == [jaxinv.JaxinvWarning]


def test_with_no_axes_a_new_figure_is_made(run):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = jaxinv.plot_surface(run("grid"))
    assert pyplot.gca() is ax
    pyplot.close(ax.figure)


def texts_of(ax):
    legend = ax.get_legend()
    return [text.get_text() for text in [*ax.texts, *(legend.get_texts() if legend else ())]]


def test_a_tornado_marks_where_there_is_no_plan_and_can_leave_a_factor_out(tmp_path, ax):
    vary = {"production_rate": [3000, 9000], "retail_price": [40, 60], "demand_at_r2": [9000]}
    sweep = {"design": "one_at_a_time", "vary": vary}
    results = jaxinv.run(EXAMPLE.replace(sweep=sweep, output={"gradients": False}), tmp_path)
    jaxinv.plot_tornado(results, without="retail_price", ax=ax)
    factors = [label.get_text() for label in ax.get_yticklabels()]
    assert factors == ["production_rate", "demand_at_r2"]
    assert {"8,000\ninfeasible at 3,000", "infeasible at 9,000"} <= set(texts_of(ax))
    with pytest.raises(jaxinv.InputError, match="Did you mean 'retail_price'"):
        jaxinv.plot_tornado(results, without=["retail_prize"], ax=ax)


def test_a_few_cases_get_a_bar_each(run, ax):
    jaxinv.plot_distribution(run("table"), ax=ax)
    rows = run("table").to_pandas()
    assert [label.get_text() for label in ax.get_yticklabels()] == list(rows["case"])
    assert [bar.get_width() for bar in ax.patches] == list(rows.joint_profit.fillna(0))
    assert "no plan: infeasible" in texts_of(ax)
    assert f"load {rows.line_utilization[0]:.0%}" in texts_of(ax)[0]


def test_dots_tell_overload_and_its_absence_apart(run, ax):
    jaxinv.plot_surface(run("random"), "production_rate", value="shipments_at_r1", ax=ax)
    counts = run("random").status_counts
    assert {"line_overloaded", "infeasible"} <= set(texts_of(ax))
    _, overloaded, missing = (len(dots.get_offsets()) for dots in ax.collections)
    assert (overloaded, missing) == (counts["line_overloaded"], counts["infeasible"])
