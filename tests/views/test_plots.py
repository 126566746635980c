"""What is drawn is read back from the Axes, and compared with the Schaefer model's closed forms."""

import io
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pytest
from fishery import fishery, rows_of
from matplotlib.colors import to_rgb
from support import command

import sweep
from sweep import SweepError, plots
from sweep.io.words import percent
from sweep.views.plots import style


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return fishery(tmp_path_factory.mktemp("plots") / "fishery.zarr", 12_000, 5000)


@pytest.fixture(scope="module")
def product(tmp_path_factory):
    """a*b - c on [-1, 1] has variance 1/9 + 1/3: a quarter is the interaction of a and b, and the rest is c's."""
    parameters = {"a": {"value": 0, "about": "from $1 to $2 \\frac{", "unit": "$"}, "b": 0, "c": 0}
    model = sweep.Model(parameters=parameters, outputs={"y": "a*b - c", "one": "1", "tail": "exp(9*c)"})
    pipeline = sweep.Pipeline(model=model, design={"samples": 2000}, vary={name: [-1, 1] for name in "abc"})
    return sweep.run(pipeline, tmp_path_factory.mktemp("plots") / "product.zarr")


def drawn(function, *arguments, **options):
    ax = style.new_axes()
    assert function(*arguments, ax=ax, **options) is ax
    return ax


def cells(ax):
    """The lowest and highest q E - r in each cell of a map over E and r, and what was drawn there."""
    mesh = ax.collections[0]
    corners = mesh.get_coordinates()
    excess = 0.01 * corners[..., 0] - corners[..., 1]
    return excess[1:, :-1], excess[:-1, 1:], mesh.get_array()


def small_print(ax):
    return " ".join(" ".join(text.get_text() for text in ax.texts).split())


def test_a_regime_map_divides_where_fishing_outruns_growth(store):
    ax = drawn(plots.regime_map, store, "E", "r", bins=10)
    least, most, image = cells(ax)
    colours = style.regime_colours(["x"], ["x", "extinct"])
    assert (image[most < 0] == to_rgb(colours["x"])).all() and (most < 0).sum() > 30
    assert (image[least > 0] == to_rgb(colours["extinct"])).all()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("fishing effort, E", "intrinsic growth rate, r (1/year)")
    assert "2,000 without results" in small_print(ax)


def test_a_regime_keeps_its_colour_whichever_samples_are_drawn(store):
    def key(ax):
        return {patch.get_label(): patch.get_facecolor() for patch in ax.get_legend().legend_handles}

    everything, some = (key(drawn(plots.regime_map, store, where=where)) for where in (None, "not stable"))
    assert some == {"extinct": everything["extinct"]}
    assert drawn(plots.distribution, store, "regime").patches[0].get_facecolor() == everything["extinct"]


def test_every_regime_of_three_states_has_its_own_colour():
    names = ["extinct", "u", "v", "w", "u+v", "u+w", "v+w", "u+v+w", "no_reference"]
    colours = style.regime_colours("uvw", names)
    assert len(set(colours.values())) == len(names)
    assert style.regime_colours("uvw", ["v+w"]) == {"v+w": colours["v+w"]}


def test_a_probability_map_chooses_the_parameters_that_matter(store):
    ax = drawn(plots.probability_map, store)
    assert {ax.get_xlabel(), ax.get_ylabel()} == {"fishing effort, E", "intrinsic growth rate, r (1/year)"}
    least, most, share = cells(drawn(plots.probability_map, store, "E", "r", bins=5))
    assert (share[most <= 0] == 1).all() and (share[least >= 0] == 0).all()
    assert np.diag(share).tolist() == pytest.approx([0.5] * 5, abs=0.08)


def test_a_probability_map_can_show_failures(store):
    share = cells(drawn(plots.probability_map, store, "E", "r", of="status == invalid", bins=6))[2]
    assert share.mean(axis=1).tolist() == pytest.approx([1, 0, 0, 0, 0, 0])
    assert (
        cells(drawn(plots.probability_map, store, "E", "r", of="not stable or status != ok", bins=6))[2][0] == 1
    ).all()


def test_the_bands_of_a_response_are_the_quantiles_in_each_bin(store):
    ax, rows = drawn(plots.response, store, "E", "yield", bins=5), rows_of(store)
    groups = rows.groupby(rows["E"] // 20)["yield"]
    median, mean = ax.lines
    np.testing.assert_allclose(median.get_xydata(), np.column_stack([[10, 30, 50, 70, 90], groups.median()]))
    np.testing.assert_allclose(mean.get_ydata(), groups.mean())
    outline = ax.collections[1].get_paths()[0].vertices
    np.testing.assert_allclose(
        [outline[outline[:, 0] == x, 1].max() for x in median.get_xdata()], groups.quantile(0.95)
    )


def test_a_grid_is_drawn_at_its_levels():
    pipeline = sweep.Pipeline(model="schaefer", design={"method": "grid", "levels": 71}, vary={"E": [0, 70]})
    effort, median = drawn(plots.response, sweep.run(pipeline, "grid.zarr")).lines[0].get_data()
    np.testing.assert_allclose(effort, np.arange(71))
    np.testing.assert_allclose(median, 0.01 * effort * 80.5 * (1 - 0.01 * effort / 0.71), atol=1e-12)


def test_a_histogram_accounts_for_every_sample(store):
    ax, harvest = drawn(plots.distribution, store, "yield"), rows_of(store)["yield"]
    shares, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(shares, np.histogram(harvest[harvest != 0], edges)[0] / len(harvest))
    assert f"{(harvest == 0).mean():.1%} exactly 0" in small_print(ax)


def test_a_heavy_tail_gets_a_logarithmic_axis(product):
    assert drawn(plots.distribution, product, "tail").get_xscale() == "log"
    assert drawn(plots.response, product, "c", "tail").get_yscale() == "log"


def test_the_front_drawn_is_the_front_queried(store):
    front = sweep.query(store, "stable", pareto="yield,-max_real", sort="yield")
    line = drawn(plots.pareto_front, store, where="stable").lines[0]
    np.testing.assert_array_equal(line.get_xydata(), front[["yield", "max_real"]])


def test_figures_of_indices_show_the_analytic_values(product):
    result = sweep.sensitivity(product, "y", second_order=True, samples=2048)
    ax = drawn(plots.sensitivity_bars, result)
    assert ax.get_yticklabels()[0].get_text() == "c"
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0.75, 0.25, 0.25, 0.75, 0, 0], abs=0.03)
    pairs = drawn(plots.interaction_map, product, "y").collections[0].get_array()
    assert pairs.compressed().tolist() == pytest.approx([0, 0, 0.25], abs=0.04)
    strongest = drawn(plots.tornado, product, "y").patches[0]
    assert strongest.get_width() < -0.8 and strongest.get_facecolor()[:3] == to_rgb(style.RED)


def test_a_dollar_stays_a_dollar(product):
    file = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        drawn(plots.response, product, "a", "y").figure.savefig(file, format="svg")
    assert ">from $1 to $2 \\frac{, a ($)<" in file.getvalue()


def test_without_axes_a_figure_goes_to_pyplot_and_changes_no_setting(product):
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    before = dict(mpl.rcParams)
    assert plots.distribution(product, "y").figure is pyplot.gcf()
    pyplot.close("all")
    assert dict(mpl.rcParams) == before


@pytest.mark.parametrize(("form", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_the_same_figure_is_the_same_file(product, form, start):
    for name in "ab":
        style.save(drawn(plots.distribution, product, "y"), f"new/{name}.{form}", dpi=50)
    assert Path(f"new/a.{form}").read_bytes() == Path(f"new/b.{form}").read_bytes()
    assert Path(f"new/a.{form}").read_bytes().startswith(start)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        ("response", {"y": "z"}, "'z' is not known"),
        ("response", {"y": "status"}, "is a label"),
        ("response", {"y": "y", "where": "a > 2"}, "no sample is left"),
        ("regime_map", {"of": "y"}, "not a label"),
        ("distribution", {"x": "log(-1 - a*a)"}, "undefined in every sample"),
        ("distribution", {"x": "y", "bins": 10**6}, "1,000 at most"),
        ("tornado", {"output": "one"}, "constant"),
    ],
)
def test_mistakes_are_explained(product, function, options, message):
    with pytest.raises(SweepError, match=message):
        drawn(getattr(plots, function), product, **options)


@pytest.mark.parametrize(
    ("share", "text"), [(0, "0%"), (1, "100%"), (0.3171, "31.7%"), (2e-6, "0.0002%"), (1 - 2e-6, "99.9998%")]
)
def test_a_share_is_never_rounded_to_none_or_all(share, text):
    assert percent(share) == text


def test_the_command_writes_a_figure_and_refuses_an_option_that_it_would_ignore(store):
    command("plot", store, "pareto", "-x", "yield", "-y", "-max_real", "--out", "front.pdf")
    assert Path("front.pdf").read_bytes().startswith(b"%PDF")
    assert "--where has no meaning" in command("plot", store, "sobol", "--where", "stable", status=2).stderr
