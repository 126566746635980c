"""Our fits beside the published ones. It fails unless best values agree to 0.2%, and means or medians to 0.1 sd.

    python benchmarks/published_fits.py FOLDER

The data belong to their authors; docs/fitting.md says where to find them, and how the files in FOLDER are named.
"""

import sys
from collections.abc import Iterator
from typing import NamedTuple

import reference_fits

import sweep

BEST, CENTRE = 0.002, 0.1


class Row(NamedTuple):
    name: str
    published: float
    ours: float
    allowed: float


def yellowfin(folder: str) -> Iterator[Row]:
    """Haddon's maximum likelihood."""
    fit = sweep.fit(reference_fits.yellowfin(folder), posterior=False)
    ours = fit.best | {"nll": fit.nll, "MSY": fit.best["r"] * fit.best["K"] / 4}
    published = {"nll": -7.934055, "r": 0.2349, "K": 2.107e6, "B_initial": 2.258e6, "sigma": 0.1687, "MSY": 123_730}
    return (Row(name, value, ours[name], BEST * abs(value)) for name, value in published.items())


def lynx_hare(folder: str) -> Iterator[Row]:
    """posteriordb's means and standard deviations."""
    posterior = sweep.fit(reference_fits.lynx_hare(folder)).posterior
    means = [0.5469, 0.02775, 0.8001, 0.02409, 34.04, 5.936, 0.2481, 0.2510]
    sds = [0.0631, 0.00415, 0.0894, 0.00353, 2.92, 0.531, 0.0433, 0.0436]
    for (name, ours), mean, sd in zip(posterior.iterrows(), means, sds, strict=True):
        yield Row(f"mean {name}", mean, ours["mean"], CENTRE * sd)
        yield Row(f"sd {name}", sd, ours["sd"], CENTRE * sd)


def albacore(folder: str) -> Iterator[Row]:
    """The medians of NOAA's refit in Stan."""
    tree = sweep.fit(reference_fits.albacore(folder)).tree
    draws = {**tree["posterior"].data_vars, "P in 1990": tree["states"]["P"].sel(time=1990)}
    for name, median in {"r": 0.2938, "K": 266.2, "q": 0.2390, "P in 1990": 0.2943}.items():
        yield Row(f"median {name}", median, float(draws[name].median()), CENTRE * float(draws[name].std()))


def lingcod(folder: str) -> Iterator[Row]:
    """No result is published for these settings, so the reference is an independent script's."""
    fit = sweep.fit(reference_fits.lingcod(folder), draws=20_000)
    draws = fit.tree["posterior"]
    msy = draws["r"] * draws["K"] / 4
    yield Row("% kept", 0.94, 100 * fit.share, 0.03)  # both sides sample; half a million Sobol points give 0.923
    for name, share, value in (("median", 0.5, 751), ("2.5%", 0.025, 518), ("97.5%", 0.975, 1361)):
        yield Row(f"{name} of MSY", value, float(msy.quantile(share)), CENTRE * float(msy.std()))


FITS = [yellowfin, lynx_hare, albacore, lingcod]


def main(folder: str) -> int:
    missed = 0
    for fit in FITS:
        print(f"\n{fit.__name__:<18}{'published':>12}{'ours':>12}{'of allowed':>12}")
        for name, published, ours, allowed in fit(folder):
            share = abs(ours - published) / allowed
            missed += not share <= 1
            print(f"{name:<18}{published:>12.6g}{ours:>12.6g}{share:>12.0%}{'' if share <= 1 else '  MISSED'}")
    print(f"\n{missed} missed")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]) if len(sys.argv) == 2 else __doc__)
