"""`Fits`: what `fit_many` returns."""

from ucm_pymc.fitting.handle import Fit
from ucm_pymc.results.posteriors import Posteriors


class Fits(Posteriors[Fit]):
    """A mapping from labels to fits, as `fit_many` returns it.

    Parameters
    ----------
    fits : dict
        From labels to fits, or to functions that load them.
    failures : dict, optional
        From labels to the reasons why they have no fit.

    Attributes
    ----------
    failures : dict
        As given.

    See Also
    --------
    fit_many : Make the fits.

    Examples
    --------
    >>> ucm.Fits({"us": fit}).latest("cycle")["time"].astype(str).to_dict()
    {'us': '2009Q3'}
    """
