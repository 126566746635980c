"""The state-space fit by NumPyro's NUTS, for `fitting.py`, which may run it in another environment.

The states are the sampled variables, which for this model mixes better than the shocks (Best and Punt, 2020).
It prints the CPU seconds from the first call on, compilation included, the least effective size, and the medians.
"""

import json
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro import distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value

numpyro.enable_x64()


def model(catch: np.ndarray, index: np.ndarray) -> None:
    log_k = numpyro.sample("log_K", dist.TruncatedNormal(5.042905, 3.7603664**-0.5, low=np.log(10), high=np.log(1000)))
    log_r = numpyro.sample("log_r", dist.TruncatedNormal(-1.38, 3.845**-0.5, low=np.log(0.01), high=np.log(1.2)))
    log_q = numpyro.sample("log_q", dist.Uniform(np.log(0.01), np.log(2)))
    s2 = numpyro.sample("s2", dist.InverseGamma(3.785518, 0.010223))
    t2 = numpyro.sample("t2", dist.InverseGamma(1.708603, 0.008613854))
    log_p = numpyro.sample("log_P", dist.ImproperUniform(dist.constraints.real, (), (len(catch),)))
    p = jnp.exp(log_p[:-1])
    medians = jnp.append(1.0, jnp.maximum(p + jnp.exp(log_r) * p * (1 - p) - catch[:-1] / jnp.exp(log_k), 1e-6))
    numpyro.factor("process", dist.Normal(jnp.log(medians), jnp.sqrt(s2)).log_prob(log_p).sum())
    numpyro.sample("index", dist.Normal(log_q + log_k + log_p, jnp.sqrt(t2)), obs=np.log(index))


def main(file: str) -> None:
    _, catch, index = np.loadtxt(file, delimiter=",", skiprows=1).T
    began = time.process_time()
    start = {"log_K": 5.5, "log_r": -1.2, "log_q": -1.4, "s2": 0.003, "t2": 0.01, "log_P": np.log(index / index[0])}
    kernel = NUTS(model, dense_mass=True, init_strategy=init_to_value(values=start))
    mcmc = MCMC(kernel, num_warmup=1000, num_samples=2000, num_chains=4, chain_method="vectorized", progress_bar=False)
    mcmc.run(jax.random.PRNGKey(0), catch, index)
    draws = {name: np.asarray(values) for name, values in mcmc.get_samples(group_by_chain=True).items()}
    seconds = time.process_time() - began
    del draws["log_P"]
    ess = min(float(effective_sample_size(values)) for values in draws.values())
    medians = {name: float(np.exp(np.median(draws[f"log_{name}"]))) for name in ("r", "K", "q")}
    print(json.dumps({"seconds": seconds, "ess": ess, "medians": medians}))


if __name__ == "__main__":
    main(sys.argv[1])
