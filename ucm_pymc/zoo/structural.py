"""The New Keynesian and real business cycle models of Ripatti (2014), on unfiltered data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Integral
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

import ucm_pymc as ucm

if TYPE_CHECKING:
    from ucm_pymc._utils.types import DataLike, ParameterLike, PeriodLike

_POSITIVE = (lambda value: value > 0, "positive")
_NOT_NEGATIVE = (lambda value: value >= 0, "zero or more")
_SHARE = (lambda value: 0 < value < 1, "between 0 and 1")
_RATE = (lambda value: 0 < value <= 1, "above 0 and at most 1")
_STATIONARY = (lambda value: abs(value) < 1, "between -1 and 1")


def _outliers(periods: Any, p: Mapping[str, Any], series: Sequence[str] | None = None) -> Any:
    if "outlier_var" not in p:
        return 0
    return ucm.Outliers("outlier", periods, var=p["outlier_var"], series=series)


def _table(model: str, data: DataLike, series: list[str], aggregate: Any) -> Any:
    table = ucm.align(data, aggregate=aggregate, columns=series)
    if {*table.series} != {*series}:
        raise ValueError(f"{model} needs the columns {series}, and found {table.series}.")
    return table


def _persistence(quarterly: float, quarters: float) -> tuple:
    """Return the prior and range of an autoregressive coefficient, given its quarterly mean."""
    mean = quarterly**quarters
    weight = 2 / min(mean, 1 - mean)
    return pm.Beta.dist(mean * weight, (1 - mean) * weight), _STATIONARY


def _positive(mean: float) -> Any:
    return pm.Gamma.dist(mu=mean, sigma=mean / 2)


def _declared(p: Mapping[str, Any], defaults: Mapping[str, tuple]) -> SimpleNamespace:
    return SimpleNamespace(
        **{
            name: ucm.parameter(name, p[name], default=default, valid=valid)
            for name, (default, valid) in defaults.items()
        }
    )


def _shock_var(given: Any, sd: float) -> Any:
    """Return the user's choice, or the variance of a half-normal standard deviation."""
    return (
        pm.Gamma.dist(alpha=0.5, beta=ucm.priors.from_data(0.5 / sd**2)) if given is None else given
    )


def new_keynesian(
    data: DataLike,
    *,
    inflation_periods: int | None = None,
    priors: Mapping[str, ParameterLike] | None = None,
    outliers: Sequence[PeriodLike] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Estimate the output ``gap`` with an IS curve, a Phillips curve and a Taylor rule.

    GDP is a smooth ``potential`` plus the gap. Inflation is the random walk ``trend_inflation``
    plus ``inflation_gap``. The interest rate is that walk, plus another, the real
    ``neutral_rate``, plus ``rate_gap``. GDP and inflation have ``noise``. The processes ``demand``
    and ``markup`` are components too.

    Parameters
    ----------
    data : DataFrame, or list of frames of different frequencies
        With the columns ``gdp`` (100 times the logarithm), ``inflation`` and ``rate`` (percent a
        year); others are ignored.
    inflation_periods : int, optional
        The periods over which ``inflation`` is measured: by default a year, as in `us_macro`.
        Give 1 for the annualised change from the period before.
    priors : dict, optional
        Numbers or ``.dist()`` priors for ``beta`` (fixed by default), ``sigma``, ``slope``,
        ``phi_pi``, ``phi_y``, ``smoothing``, ``demand_rho``, ``markup_rho``, ``demand_var``,
        ``markup_var``, ``policy_var``, ``potential_slope_var``, ``trend_inflation_var``,
        ``neutral_rate_var`` and ``noise_var``.
    outliers, aggregate : optional
        As for `trend_cycle`.

    Returns
    -------
    pymc.Model

    See Also
    --------
    ucm_pymc.dsge.Economy : Declare a model of your own.

    References
    ----------
    Ripatti (2014).

    Examples
    --------
    >>> model = ucm.zoo.new_keynesian(ucm.datasets.us_macro().assign(gdp=gdp))
    """
    series = ["gdp", "inflation", "rate"]
    table = _table("new_keynesian", data, series, aggregate)
    per_year = table.periods_per_year
    span = per_year if inflation_periods is None else inflation_periods
    if not isinstance(span, Integral) or span < 1:
        raise ValueError(f"inflation_periods must be a whole number, at least 1, not {span!r}.")
    quarters = 4 / per_year
    defaults = {
        "beta": (0.99**quarters, _RATE),
        "sigma": (_positive(2.0), _POSITIVE),
        "slope": (_positive(0.05 * quarters**2), _POSITIVE),
        # Above one the model is determinate, so that the whole prior is possible.
        "phi_pi": (ucm.priors.scaled_beta(2, 10, 1, 4), None),
        "phi_y": (_positive(0.125 * quarters), None),
        "smoothing": _persistence(0.7, quarters),
        "demand_rho": _persistence(0.8, quarters),
        "markup_rho": _persistence(0.5, quarters),
    }
    gdp_step, inflation_step, rate_step = map(table.step_size, series)
    scales = {"demand": gdp_step, "markup": 20 * inflation_step, "policy": rate_step}
    others = ["potential_slope_var", "trend_inflation_var", "neutral_rate_var", "noise_var"]
    p = ucm.priors.complete(
        priors, [*defaults, *(f"{name}_var" for name in scales), *others], outliers=outliers
    )

    def equations(past: Any, now: Any, expected: Any, shock: Any) -> list:
        # The parameters are for rates over one period, and the variables are rates a year.
        real_rate = (now.rate_gap - expected.inflation_gap) / per_year
        pressure = per_year * q.slope * (now.gap + now.markup)
        target = q.phi_pi * now.inflation_gap + per_year * q.phi_y * now.gap
        return [
            (now.gap, expected.gap - real_rate / q.sigma + now.demand),
            (now.inflation_gap, q.beta * expected.inflation_gap + pressure),
            (now.rate_gap, q.smoothing * past.rate_gap + (1 - q.smoothing) * target + shock.policy),
            (now.demand, q.demand_rho * past.demand + shock.demand),
            (now.markup, q.markup_rho * past.markup + shock.markup),
        ]

    with pm.Model() as model:
        q = _declared(p, defaults)
        economy = ucm.dsge.Economy(
            equations,
            variables=["gap", "inflation_gap", "rate_gap", "demand", "markup"],
            shocks={name: _shock_var(p[f"{name}_var"], sd) for name, sd in scales.items()},
        )
        potential = ucm.Trend("potential", slope_var=p["potential_slope_var"])
        anchor = ucm.RandomWalk("trend_inflation", var=p["trend_inflation_var"])
        neutral = ucm.RandomWalk("neutral_rate", var=p["neutral_rate_var"])
        noise = ucm.Noise("noise", var=p["noise_var"], series=series[:2], correlated=False)
        extra = _outliers(outliers, p, series)
        inflation = (anchor + economy["inflation_gap"]).polynomial(np.full(span, 1 / span))
        ucm.observe(
            table,
            {
                "gdp": potential + economy["gap"] + noise + extra,
                "inflation": inflation + noise + extra,
                "rate": anchor + neutral + economy["rate_gap"] + extra,
            },
        )
    return model


def _growth_model(q: SimpleNamespace, var: Any) -> ucm.dsge.Economy:
    """Declare the economy. Capital is dated by the period at whose end it is in place."""
    rental = 1 / q.beta - 1 + q.delta
    # The weight of leisure sets only the level of hours, here 1.
    capital = (q.alpha / rental) ** (1 / (1 - q.alpha))
    output, investment = capital**q.alpha, q.delta * capital
    wage, consumption = (1 - q.alpha) * output, output - investment

    def equations(past: Any, now: Any, expected: Any, shock: Any) -> list:
        y, c, i = now.cycle, now.consumption_cycle, now.investment_cycle
        gross_return = expected.rental + 1 - q.delta
        return [
            (q.beta * (expected.consumption_cycle / c) ** -q.sigma * gross_return, 1),
            (now.hours**q.gamma, (c / consumption) ** -q.sigma * now.wage / wage),
            (now.rental, q.alpha * y / past.capital),
            (now.wage, (1 - q.alpha) * y / now.hours),
            (y, now.technology * past.capital**q.alpha * now.hours ** (1 - q.alpha)),
            (y, c + i),
            (now.capital, (1 - q.delta) * past.capital + i),
            (pt.log(now.technology), q.rho * pt.log(past.technology) + shock.technology),
        ]

    steady = {"cycle": output, "consumption_cycle": consumption, "investment_cycle": investment}
    steady |= {"capital": capital, "hours": 1, "wage": wage, "rental": rental, "technology": 1}
    # The solution is linear, so a shock in percent gives deviations in percent.
    return ucm.dsge.Economy(
        equations, variables=[*steady], shocks={"technology": var}, steady_state=steady, log=True
    )


def real_business_cycle(
    data: DataLike,
    *,
    priors: Mapping[str, ParameterLike] | None = None,
    outliers: Sequence[PeriodLike] | None = None,
    aggregate: str | Mapping[str, str] = "mean",
) -> pm.Model:
    """Explain the ``cycle`` of GDP, and those of consumption and investment, by technology.

    Each series is a smooth ``trend``, plus its deviation from the steady state of a growth
    model, plus ``noise``. The other deviations are the components ``consumption_cycle``,
    ``investment_cycle``, ``capital``, ``hours``, ``wage``, ``rental`` and ``technology``.

    Parameters
    ----------
    data : DataFrame, or list of frames of different frequencies
        With the columns ``gdp``, ``consumption`` and ``investment``, as 100 times their
        logarithms; others are ignored.
    priors : dict, optional
        Numbers or ``.dist()`` priors for ``alpha``, ``beta`` and ``delta`` (fixed by default),
        ``sigma``, ``gamma``, ``rho``, ``technology_var``, ``trend_slope_var`` or
        ``trend_slope_cov``, and ``noise_var``.
    outliers, aggregate : optional
        As for `trend_cycle`.

    Returns
    -------
    pymc.Model

    See Also
    --------
    ucm_pymc.dsge.Economy : Declare a model of your own.

    References
    ----------
    Ripatti (2014).

    Examples
    --------
    >>> data = ucm.datasets.us_macro()[["gdp", "consumption", "investment"]]
    >>> model = ucm.zoo.real_business_cycle(100 * np.log(data))
    """
    cycles = {"gdp": "cycle", "consumption": "consumption_cycle", "investment": "investment_cycle"}
    series = list(cycles)
    table = _table("real_business_cycle", data, series, aggregate)
    quarters = 4 / table.periods_per_year
    defaults = {
        "alpha": (0.33, _SHARE),
        "beta": (0.99**quarters, _SHARE),
        "delta": (1 - 0.975**quarters, _RATE),
        "sigma": (_positive(1.5), _POSITIVE),
        "gamma": (_positive(1.0), _NOT_NEGATIVE),
        "rho": _persistence(0.9, quarters),
    }
    others = ["technology_var", "trend_slope_var", "trend_slope_cov", "noise_var"]
    p = ucm.priors.complete(priors, [*defaults, *others], outliers=outliers)
    with pm.Model() as model:
        economy = _growth_model(_declared(p, defaults), p["technology_var"])
        trend = ucm.Trend(
            "trend", slope_var=p["trend_slope_var"], slope_cov=p["trend_slope_cov"], series=series
        )
        noise = ucm.Noise("noise", var=p["noise_var"], series=series, correlated=False)
        rest = noise + _outliers(outliers, p, series)
        ucm.observe(table, {name: trend + economy[cycle] + rest for name, cycle in cycles.items()})
    return model
