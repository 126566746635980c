"""The published fits as pipelines, for `published_fits.py` and `fitting.py`. The data are not ours to ship."""

from pathlib import Path

import sweep


def _catches(file: Path) -> dict:
    return {"C": {"file": file, "time": "year", "column": "catch"}}


def yellowfin(folder: str) -> sweep.Pipeline:
    """Haddon's fit to the data of Schaefer (1957)."""
    file = Path(folder) / "schaefer1957_yellowfin.csv"
    model = sweep.Model(
        parameters={"r": 0.5, "K": 1e6},
        states={"B": {"next": "B + r*B*(1 - B/K) - C"}},
        series=_catches(file),
    )
    vary = {"r": (0.01, 1.5), "K": (2e5, 2e7), "B_initial": (2e5, 2e7), "q": (1e-7, 1e-4), "sigma": (0.01, 1)}
    return sweep.Pipeline(
        model=model,
        vary={name: {"dist": "loguniform", "low": low, "high": high} for name, (low, high) in vary.items()},
        fit={"file": file, "time": "year", "observe": {"index": {"value": "q*B", "dist": "lognormal", "sd": "sigma"}}},
    )


def lynx_hare(folder: str) -> sweep.Pipeline:
    """posteriordb's hudson_lynx_hare-lotka_volterra."""
    model = sweep.Model(
        parameters={"alpha": 1, "beta": 0.05, "gamma": 1, "delta": 0.05},
        states={"u": "(alpha - beta*v)*u", "v": "(delta*u - gamma)*v"},
    )
    rate, contact = ({"dist": "normal", "mean": mean, "sd": sd, "low": 0} for mean, sd in ((1, 0.5), (0.05, 0.05)))
    start, error = ({"dist": "lognormal", "log_mean": mean, "log_sd": 1} for mean in (2.302585093, -1))
    vary = {"alpha": rate, "beta": contact, "gamma": rate, "delta": contact}
    vary |= {"u_initial": start, "v_initial": start, "sigma_u": error, "sigma_v": error}
    observe = {
        "hare": {"value": "u", "dist": "lognormal", "sd": "sigma_u"},
        "lynx": {"value": "v", "dist": "lognormal", "sd": "sigma_v"},
    }
    file = Path(folder) / "hudson_bay_lynx_hare.csv"
    return sweep.Pipeline(model=model, vary=vary, fit={"file": file, "time": "year", "observe": observe})


def albacore(folder: str) -> sweep.Pipeline:
    """Meyer and Millar (1999). The state is the median of P = B/K, so that the first year has its noise too."""
    file = Path(folder) / "polacheck_albacore.csv"
    model = sweep.Model(
        parameters={"r": 0.3, "K": 250, "s2": 0.003},
        states={"median": {"next": "P + r*P*(1 - P) - C/K", "initial": 1}},
        outputs={"P": "median*exp(w)"},
        noise={"w": {"sd": "sqrt(s2)"}},
        series=_catches(file),
    )
    vary = {
        "K": {"dist": "lognormal", "log_mean": 5.042905, "log_sd": 3.7603664**-0.5, "low": 10, "high": 1000},
        "r": {"dist": "lognormal", "log_mean": -1.38, "log_sd": 3.845**-0.5, "low": 0.01, "high": 1.2},
        "q": {"dist": "invgamma", "shape": 0.001, "scale": 0.001, "low": 0.01, "high": 2},
        "s2": {"dist": "invgamma", "shape": 3.785518, "scale": 0.010223},
        "t2": {"dist": "invgamma", "shape": 1.708603, "scale": 0.008613854},
    }
    observe = {"index": {"value": "q*K*P", "dist": "lognormal", "sd": "sqrt(t2)"}}
    return sweep.Pipeline(model=model, vary=vary, fit={"file": file, "time": "year", "observe": observe})


def lingcod(folder: str) -> sweep.Pipeline:
    """Catch-MSY, with the settings of Martell and Froese."""
    model = sweep.Model(
        parameters={"r": 0.05, "K": 50_000},
        states={"B": {"next": "B + r*B*(1 - B/K) - C", "initial": "0.8*K"}},
        series=_catches(Path(folder) / "lingcod_catch.csv"),
    )
    keep = "B_lowest > 0 and B_highest <= K and 0.01 <= B_final/K <= 0.25"
    return sweep.Pipeline(model=model, vary={"r": [0.015, 0.1], "K": [4333, 433_300]}, fit={"keep": keep})


def hake(folder: str) -> sweep.Pipeline:
    """The yearly model with five parameters, on the 24 years of Polacheck, Hilborn and Punt (1993)."""
    file = Path(folder) / "polacheck_hake.csv"
    model = sweep.Model(
        parameters={"r": 0.5, "K": 3000}, states={"P": {"next": "P + r*P*(1 - P) - C/K"}}, series=_catches(file)
    )
    vary = {"r": [0.05, 1.5], "K": [1000, 10_000], "P_initial": [0.3, 3], "q": [1e-5, 1e-2], "sigma": [0.01, 1]}
    observe = {"index": {"value": "q*K*P", "dist": "lognormal", "sd": "sigma"}}
    return sweep.Pipeline(model=model, vary=vary, fit={"file": file, "time": "year", "observe": observe})
