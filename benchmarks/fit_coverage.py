"""How often 90% intervals hold the truth, over data simulated from the prior by a plain loop.

    python benchmarks/fit_coverage.py [FITS]

Data sets in which the stock collapses are drawn again. That depends on the data alone, so the coverage stays 90%.
"""

import sys

import numpy as np

import sweep

YEARS = list(range(2000, 2020))
CATCHES = np.interp(YEARS, [2000, 2008, 2012, 2019], [5, 30, 8, 8])
RANGES = {"r": [0.2, 0.8], "K": [150, 400], "q": [0.5, 2], "sigma": [0.05, 0.3]}


def simulated(ranges: dict[str, list[float]], rng: np.random.Generator) -> tuple[dict[str, float], np.ndarray]:
    while True:
        truth = {name: rng.uniform(*bounds) for name, bounds in ranges.items()}
        stocks = [truth["K"]]
        for catch in CATCHES[:-1]:
            left = max(stocks[-1] * (1 + truth["r"] * (1 - stocks[-1] / truth["K"])) - catch, 0)
            stocks.append(left * np.exp(truth.get("process", 0) * rng.normal()))
        if stocks[-1] > 0:
            index = truth["q"] * np.array(stocks) * np.exp(truth["sigma"] * rng.normal(size=len(YEARS)))
            return truth | {"last B": stocks[-1]}, index


def covered(noisy: bool, rng: np.random.Generator) -> dict[str, bool]:
    ranges = RANGES | ({"process": [0.02, 0.2]} if noisy else {})
    truth, index = simulated(ranges, rng)
    model = sweep.Model(
        parameters=dict.fromkeys(ranges, 1),
        states={"B": {"next": "(B + r*B*(1 - B/K) - C)" + "*exp(w)" * noisy, "initial": "K"}},
        series={"C": {"times": YEARS, "values": CATCHES.tolist()}},
        noise={"w": "process"} if noisy else {},
    )
    observe = {"index": {"value": "q*B", "dist": "lognormal", "sd": "sigma"}}
    data = {"year": YEARS, "index": index.tolist()}
    table = {"data": data, "time": "year", "observe": observe, "draws": 1000, "peels": 0, "max_evaluations": 100_000}
    tree = sweep.fit(sweep.Pipeline(model=model, vary=ranges, fit=table), seed=int(rng.integers(2**31))).tree
    draws = {**tree["posterior"].data_vars, "last B": tree["states"]["B"].sel(time=YEARS[-1])}
    return {name: 0.05 < float((draws[name] < value).mean()) < 0.95 for name, value in truth.items()}


def main(fits: int) -> None:
    rng = np.random.default_rng(0)
    for title, noisy in {"observation error": False, "state space": True}.items():
        runs = [covered(noisy, rng) for _ in range(fits)]
        shares = {name: np.mean([run[name] for run in runs]) for name in runs[0]}
        each = ", ".join(f"{name} {share:.0%}" for name, share in shares.items())
        print(f"{title}: {np.mean(list(shares.values())):.1%} ({each}; each ±{0.3 / fits**0.5:.0%})", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
