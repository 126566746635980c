"""A fit's draws as the samples of a study. Expected values come from the yearly model, stepped here by NumPy."""

import shutil

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats
from typer.testing import CliRunner

import sweep
from sweep.cli import app

pytestmark = pytest.mark.filterwarnings("ignore:r and K are identified only together")

YEARS = np.arange(2000, 2012)
CATCHES = [20, 60, 100, 140, 160, 160, 140, 100, 60, 40, 40, 50]
KEEP = "B_lowest > 0 and B_highest <= K and 0.3 < depletion_final < 0.7 and B_2006 < 0.6*K"
PRIOR = {"r": [0.1, 0.8], "K": [400, 3000]}


def stepped(r, K, catches, start=None):
    stocks = [0.9 * K if start is None else start]
    for catch in catches:
        stocks.append(np.maximum(stocks[-1] + r * stocks[-1] * (1 - stocks[-1] / K) - catch, 0))
    return np.array(stocks)


def stock(next="B + r*B*(1 - B/K) - C", **more):
    return sweep.Model(
        parameters={"r": 0.3, "K": 800, "quota": 50, "price": 2},
        series={"C": {"times": YEARS.tolist(), "values": CATCHES, "after": "quota"}},
        states={"B": {"next": next, "initial": "0.9*K"}},
        outputs={"yield": "C", "depletion": "B/K", "worth": "price*r*K/4"},
        harvest={"controls": {"quota": [0, 200]}},
        **more,
    )


def study(**changes):
    index = stepped(0.4, 1000, CATCHES)[:-1] * np.exp(0.05 * np.random.default_rng(0).standard_normal(12))
    observe = {"index": {"value": "B", "dist": "lognormal", "sd": 0.05}}
    data = {"year": YEARS.tolist(), "index": index.tolist()}
    keys = {
        "model": stock(),
        "design": {"samples": 200, "grid": ["quota"]},
        "vary": PRIOR | {"price": [1, 3], "quota": {"values": [60, 120]}},
        "fit": {"data": data, "time": "year", "observe": observe, "draws": 1000, "peels": 2},
        "trajectory": {"until": 2030, "below": {"depletion": 0.2}},
    }
    return sweep.Pipeline(**keys | changes)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("fitted") / "stock.zarr"
    sweep.run(study(), path, chunk_size=100)
    return path


def rows_of(store):
    return sweep.open(store).drop_dims("equilibrium").to_dataframe().reset_index()


def no_more_fits(monkeypatch):
    monkeypatch.setattr("sweep.fitting.fit.fit_pipeline", lambda *_: pytest.fail("it fitted again"))


def test_the_samples_are_draws_and_the_untouched_keep_their_priors(store):
    rows, posterior = rows_of(store), sweep.fit(store).tree["posterior"].to_dataset().to_dataframe()
    assert set(zip(rows.r, rows.K, strict=True)) <= set(zip(posterior.r, posterior.K, strict=True))
    assert (rows.groupby("draw")[["r", "price"]].nunique() == 1).all(axis=None)
    assert stats.kstest(rows.price, stats.uniform(1, 2).cdf).statistic < 0.01


def test_projections_start_from_each_draws_present(store):
    rows = rows_of(store)
    present = stepped(rows.r, rows.K, CATCHES)[-1]
    future = stepped(rows.r, rows.K, [rows.quota] * 18, present)
    np.testing.assert_allclose(rows.B_now, present, rtol=1e-9)
    np.testing.assert_allclose(rows.B_final, future[-1], rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(rows.B_lowest, future.min(axis=0), rtol=1e-7, atol=1e-7)


def test_status_and_equilibria_match_schaefers_closed_forms(store):
    rows = rows_of(store)
    past, msy = stepped(rows.r, rows.K, CATCHES), rows.r * rows.K / 4
    np.testing.assert_allclose(rows.max_sustainable_yield, msy, rtol=1e-8)
    np.testing.assert_allclose(rows.stock_over_msy, past[-1] / (rows.K / 2), rtol=1e-5)
    np.testing.assert_allclose(rows.fishing_over_msy, CATCHES[-1] / past[-2] / (rows.r / 2), rtol=1e-5)
    np.testing.assert_array_equal(rows.exists, rows.quota < msy)
    assert not rows.exists.all()
    np.testing.assert_allclose(rows.worth, rows.price * msy)


def test_a_survey_after_the_last_catch_meets_what_follows_the_series(tmp_path):
    keys = dict(study().fit)
    keys["data"] = {"year": [*YEARS.tolist(), 2014], "index": [*keys["data"]["index"], 750]}
    sweep.run(study(fit=keys, set={"quota": 70}, vary=PRIOR, design={"samples": 50}), tmp_path / "late.zarr")
    rows = rows_of(tmp_path / "late.zarr")
    past = stepped(rows.r, rows.K, [*CATCHES, 70, 70])
    np.testing.assert_allclose([rows.B_now, rows.harvest_rate_now], [past[-1], 70 / past[-2]])


def test_an_unfinished_run_does_not_fit_again_and_workers_agree(store, tmp_path, monkeypatch):
    copy = shutil.copytree(store, tmp_path / "copy.zarr")
    shutil.rmtree(copy / "status" / "c")
    no_more_fits(monkeypatch)
    sweep.run(study(), copy, scheduler="processes", workers=1)
    assert rows_of(copy).equals(rows_of(store))
    with pytest.raises(sweep.SweepError, match="another study"):
        sweep.run(study(), copy, seed=5)


def test_a_mistake_is_found_before_the_fit_and_a_dry_run_makes_none(tmp_path, monkeypatch):
    no_more_fits(monkeypatch)
    with pytest.raises(sweep.SweepError, match="no state or output"):
        sweep.run(study(trajectory={"until": 2030, "below": {"b": 1}}), tmp_path / "a.zarr")
    with pytest.raises(sweep.SweepError, match="posterior draws"):
        sweep.run(study(design={"method": "saltelli", "samples": 64}), tmp_path / "a.zarr")
    result = CliRunner().invoke(app, ["run", "simulated_stock", "--dry-run"])
    assert result.exit_code == 0 and "shows the priors" in result.stdout


def test_the_chosen_quota_has_its_risk_under_the_posterior(store, monkeypatch):
    no_more_fits(monkeypatch)
    quota = float(sweep.optimize(store, risk=0.1)["quota"])
    draws = sweep.fit(store).tree["posterior"].to_dataset().to_dataframe()
    future = stepped(draws.r, draws.K, [*CATCHES, *[quota] * 18])[12:]
    assert 0.04 < (future.min(axis=0) < 0.2 * draws.K).mean() < 0.11


def test_indices_allow_for_dependent_parameters(store):
    assert sweep.sensitivity(store, outputs="worth").attrs["method"] == "binned"
    with pytest.raises(sweep.SweepError, match="posterior depend"):
        sweep.sensitivity(store, outputs="worth", method="sobol")


def test_a_projection_starts_from_the_latent_state(tmp_path):
    model = stock("(B + r*B*(1 - B/K) - C)*exp(w)", noise={"w": 0.05})
    results = sweep.run(study(model=model, trajectory={"until": 2013, "times": [2012]}), tmp_path / "noisy.zarr")
    latent = sweep.fit(tmp_path / "noisy.zarr").tree["states"]["B"].sel(time=2012).values.ravel()
    np.testing.assert_allclose(results["B_path"].isel(t=0, quota=0), latent[np.arange(200) * len(latent) // 200])
    with pytest.raises(sweep.SweepError, match="fitted years"):
        sweep.run(study(model=model, trajectory={"until": 2010}), tmp_path / "past.zarr")


def test_keep_finds_the_share_and_the_draws_that_a_plain_loop_finds(tmp_path):
    def kept(r, K):
        past = stepped(r, K, CATCHES)
        return (past.min(0) > 0) & (past.max(0) <= K) & (abs(past[-1] / K - 0.5) < 0.2) & (past[6] < 0.6 * K)

    pipeline = sweep.Pipeline(model=stock(), vary=PRIOR, trajectory={"until": 2030, "keep": KEEP})
    results, fit = sweep.run(pipeline, tmp_path / "kept.zarr").compute(), sweep.fit(tmp_path / "kept.zarr")
    r, K = np.random.default_rng(1).uniform(*np.array(list(PRIOR.values())).T, (400_000, 2)).T
    assert kept(results["r"].values, results["K"].values).all()
    assert fit.share == pytest.approx(kept(r, K).mean(), rel=0.05)
    assert stats.ks_2samp(results["max_sustainable_yield"], (r * K / 4)[kept(r, K)]).statistic < 0.04
    assert f"{100 * fit.share:.3g}%" in " ".join(results.attrs["notes"])
    with pytest.raises(sweep.SweepError, match="no observations"):
        sweep.plots.residuals(fit)


def test_ages_driven_by_effort_get_their_msy(tmp_path):
    step = "if(a == 1, R0*SSB/(1000 + SSB), (N[1] + N[2])*exp(-0.3 - q*E))"
    model = sweep.Model(
        dimensions={"age": {"from": 1, "to": 2}},
        parameters={"R0": 1000, "q": 0.002},
        series={"E": {"times": YEARS.tolist(), "values": CATCHES}},
        states={"N": {"over": "a in age", "initial": 500, "next": step}},
        outputs={"SSB": "sum(a*N[a] for a in age)", "yield": "SSB*(1 - exp(-q*E))"},
    )
    vary, fit = {"R0": [600, 3000], "q": [0.001, 0.002]}, {"keep": "N_lowest[2] > 400", "draws": 400}
    results = sweep.run(sweep.Pipeline(model=model, vary=vary, fit=fit), tmp_path / "ages.zarr", samples=100)
    F = np.linspace(0, 2, 20_001)[:, None]
    per_recruit = 1 + 2 / np.expm1(0.3 + F)
    yields = (results["R0"].values * per_recruit - 1000) * -np.expm1(-F)
    inside = yields.argmax(axis=0) < len(F) - 1
    assert inside.sum() > 10
    np.testing.assert_allclose(results["max_sustainable_yield"].values[inside], yields.max(axis=0)[inside], rtol=1e-6)
    assert results["N_now"].sel(age=2).min() > 400


@pytest.mark.parametrize(
    ("keep", "message"),
    [("B_lowest > 0 and B_final > 2*K", r"none of 1,000 draws.*K holds in 0%"), ("B_finl > 1", "B_final")],
)
def test_a_condition_that_keeps_nothing_is_explained(keep, message):
    with pytest.raises(sweep.SweepError, match=message):
        sweep.fit(sweep.Pipeline(model=stock(), vary=PRIOR, fit={"keep": keep, "max_evaluations": 1000}))


def test_a_doubtful_fit_says_so_first(tmp_path):
    pipeline = sweep.Pipeline(model=stock(), vary=PRIOR, fit={"keep": KEEP, "max_evaluations": 1000})
    with pytest.warns(UserWarning, match="too few"):
        sweep.run(pipeline, path := tmp_path / "few.zarr", samples=50)
    summary = CliRunner().invoke(app, ["info", str(path)]).stdout
    assert summary.index("Warning: Only") < summary.index("50 samples of")
    page = sweep.report(path).read_text()
    assert page.index("Warning: Only") < page.index("MSY is") < page.index("of the prior")
    assert "Not drawn" not in page


def test_the_figures_show_the_fits_own_numbers(store):
    fit = sweep.fit(store)

    def drawn(name):
        return getattr(sweep.plots, name)(store, ax=Figure().add_subplot())

    np.testing.assert_allclose(drawn("predictions").lines[-1].get_ydata(), study().fit.data["index"])
    assert abs(drawn("residuals").lines[-1].get_ydata()).max() < 3
    assert f"{abs(fit.to_dict()['mohn_rho']['B']):.3f}" in drawn("retrospective").texts[0].get_text()
    tie = stats.spearmanr(*(fit.tree["posterior"][name].values.ravel() for name in PRIOR)).statistic
    assert drawn("pairs").get_title("right") == f"−{-tie:.2f}"
    assert [ax.get_xlabel() for ax in drawn("prior_and_posterior").figure.axes] == ["r", "K"]


def test_samples_that_repeat_the_draws_do_not_narrow_the_summary(store, monkeypatch):
    fit = sweep.fit(store)
    monkeypatch.setattr("sweep.fitting.fit.fit_pipeline", lambda *_: fit)
    results = sweep.run(study(design={"samples": 5000, "grid": ["quota"]}, trajectory=None), "repeated.zarr")
    table = sweep.info(results)
    worth = table.query("variable == 'max_sustainable_yield'").set_index("statistic")
    error = worth.loc["sd", "value"] / np.sqrt(fit.posterior["ess"].min())
    assert worth.loc["mean", "high"] - worth.loc["mean", "value"] == pytest.approx(1.96 * error, rel=1e-3)
    assert "independent ones" in table.attrs["notes"][0]
