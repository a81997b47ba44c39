"""All that differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1."""

import warnings
from collections.abc import Mapping
from importlib import import_module, metadata
from typing import Any

import numpy as np
import pytensor.graph.op
import pytensor.tensor as pt
import xarray as xr

_DATA_TREES = not metadata.version("arviz").startswith("0.")


class _ArviZ:
    """ArviZ, imported on first use: with Matplotlib it takes as long as PyMC 6 itself."""

    def __getattr__(self, name: str) -> Any:
        is_statistic = _DATA_TREES and name in ("ess", "mcse", "rhat")
        return getattr(import_module("arviz_stats" if is_statistic else "arviz"), name)


az = _ArviZ()
if not _DATA_TREES:
    with warnings.catch_warnings():
        # ArviZ 0 announces ArviZ 1 on import, which Python 3.11 cannot install.
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import_module("arviz")


class Op(pytensor.graph.op.Op):
    """An Op whose subclasses define ``pullback`` and ``output_shapes``."""

    if not hasattr(pytensor.graph.op.Op, "pullback"):

        def L_op(self, inputs: list, outputs: list, cotangents: list) -> list:
            """PyTensor 2's name for ``pullback``."""
            return self.pullback(inputs, outputs, cotangents)

    def infer_shape(self, *arguments: Any) -> list:
        """Take the input shapes, which come last in both versions."""
        return self.output_shapes(arguments[-1])


def shared_rng() -> Any:
    """Return a new random stream for a random variable."""
    if hasattr(pt.random, "shared_rng"):
        return pt.random.shared_rng(seed=None)
    return pytensor.shared(np.random.default_rng())


def make_idata(groups: Mapping[str, xr.Dataset]) -> Any:
    """Return the installed ArviZ's container for the groups."""
    if _DATA_TREES:
        return xr.DataTree.from_dict(dict(groups))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*not defined in the InferenceData scheme")
        # It drops a group without variables, such as the posterior when all are fixed.
        idata = az.InferenceData(**{k: v or xr.Dataset({"_": 0}) for k, v in groups.items()})
    for name, dataset in groups.items():
        setattr(idata, name, dataset)
    return idata


def groups_of(idata: Any) -> dict[str, xr.Dataset]:
    """Return the groups of either container as datasets."""
    if isinstance(idata, xr.DataTree):
        return {name: node.to_dataset() for name, node in idata.children.items()}
    return {name: idata[name] for name in idata.groups()}


def smooth_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return Pareto-smoothed importance weights that sum to one, and the tail's shape k."""
    if np.ptp(log_weights) < 1e-9:
        return np.full(len(log_weights), 1 / len(log_weights)), -np.inf
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if _DATA_TREES:
            from arviz_stats.base import array_stats

            try:
                smoothed, shape = array_stats.psislw(-log_weights)  # it takes a log likelihood
            except ValueError:  # too few different values for a tail, which ArviZ 0 reports so
                smoothed, shape = log_weights, np.inf
        else:
            smoothed, shape = az.psislw(log_weights.copy())
    weights = np.exp(smoothed - smoothed.max())
    return weights / weights.sum(), float(shape)


def lkj_excess(rv: Any) -> float:
    """Return by how much PyMC overstates a prior's log density. PyMC 5 does so for LKJ priors."""
    from pymc import __version__
    from pymc.distributions.multivariate import _lkj_normalizing_constant
    from scipy.special import gammaln

    if not __version__.startswith("5.") or "LKJ" not in type(rv.owner.op).__name__:
        return 0.0
    mode = pytensor.compile.mode.Mode(linker="py", optimizer=None)
    n, eta = (value.eval(mode=mode).item() for value in rv.owner.op.dist_params(rv.owner)[:2])
    k = np.arange(1, n)
    ratios = gammaln(eta + (n - 1) / 2) - gammaln(eta + (n - 1 - k) / 2) - k / 2 * np.log(np.pi)
    return float(_lkj_normalizing_constant(float(eta), int(n)).eval(mode=mode) - ratios.sum())
