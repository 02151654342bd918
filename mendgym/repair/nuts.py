"""PyMC's No-U-Turn sampler on a log density written in NumPy.

A model of PyMC's own distributions is compiled to C on a machine's first fit, which is slow and
needs a compiler and Python's headers. One NumPy operation needs neither.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from mendgym.surroundings import redirect_unwritable_caches

LogDensity = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Chains:
    draws: np.ndarray
    """float64[chains, draws, parameters]."""
    r_hat: float
    ess: float
    divergences: int


def sample(
    log_density: LogDensity, size: int, *, draws: int, tune: int, chains: int, seed: int
) -> Chains:
    """Draw from a density on R^size. `log_density` maps complex [size, K] points to [K] values."""
    redirect_unwritable_caches()
    with _quiet():
        import arviz
        import pymc
        import pytensor

        interpreted = pytensor.compile.Mode(linker="py", optimizer="fast_compile")
        with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"), pymc.Model():
            point = pymc.Flat("point", shape=size)
            pymc.Potential("log_density", _operation(log_density, size)(point)[0])
            trace = pymc.sample(
                draws,
                tune=tune,
                chains=chains,
                cores=1,
                random_seed=seed,
                nuts_sampler="pymc",
                target_accept=0.9,
                progressbar=False,
                compute_convergence_checks=False,
                return_inferencedata=False,
                compile_kwargs={"mode": interpreted},
            )
        # PyMC swallows Ctrl-C and returns what it has.
        kept = trace.get_values("point", combine=False, squeeze=False)
        if sum(len(chain) for chain in kept) < chains * draws:
            raise KeyboardInterrupt
        points = np.array(kept)
        by_parameter = np.moveaxis(points, -1, 0)
        return Chains(
            points,
            r_hat=max(float(arviz.rhat(values)) for values in by_parameter),
            ess=min(float(arviz.ess(values)) for values in by_parameter),
            divergences=int(trace.get_sampler_stats("diverging").sum()),
        )


def with_gradient(log_density: LogDensity, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The value and, by a complex step, the gradient to machine precision."""
    step = 1e-20
    values = log_density(point[:, None] + 1j * step * np.eye(len(point)))
    return np.asarray(values[0].real), values.imag / step


def _operation(log_density: LogDensity, size: int) -> Any:
    import pytensor.tensor as pt
    from pytensor.graph import Apply, Op

    class WithGradient(Op):
        def make_node(self, *inputs: Any) -> Apply:
            return Apply(self, inputs, [pt.dscalar(), pt.dvector(shape=(size,))])

        def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
            output_storage[0][0], output_storage[1][0] = with_gradient(log_density, inputs[0])

        def L_op(self, inputs: Any, outputs: Any, output_grads: Any) -> list[Any]:
            return [output_grads[0] * outputs[1]]

    return WithGradient()


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide the libraries' notes on compilers and progress. The caller reports the diagnostics."""
    disabled = logging.root.manager.disable
    logging.disable(max(disabled, logging.WARNING))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(disabled)
