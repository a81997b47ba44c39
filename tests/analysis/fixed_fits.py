"""Fits with every parameter fixed, which need no sampling."""

import xarray as xr

import ucm_pymc as ucm

RHO, ANGLE, SLOPE, CYCLE, NOISE = 0.7, 0.4, 0.02, 0.3, 0.1
FIXED = {"trend_slope_var": SLOPE, "cycle_rho": RHO, "cycle_frequency": ANGLE}
FIXED |= {"cycle_var": CYCLE, "noise_var": NOISE}


def wrap(model):
    draws = xr.Dataset(coords={"chain": [0], "draw": [0]})
    return ucm.Fit(model, draws, random_seed=0, states=False)
