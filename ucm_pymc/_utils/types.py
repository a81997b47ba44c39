"""Names for the kinds of argument that many public functions take."""

import datetime
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

#: A seed, a generator to draw from, or None.
Seed: TypeAlias = int | np.random.Generator | None
#: A file's name.
PathLike: TypeAlias = str | os.PathLike[str]
#: A period such as ``"2020Q2"``, a date, a year, or a row number of undated data.
PeriodLike: TypeAlias = str | int | pd.Period | datetime.date
_Table: TypeAlias = pd.Series | pd.DataFrame
#: Series over time; those in a list or dict may differ in frequency.
DataLike: TypeAlias = _Table | Sequence[_Table] | Mapping[str, pd.Series] | ArrayLike
#: Fixed numbers, a ``.dist()`` as the prior, a PyMC expression, or None for the default prior.
ParameterLike: TypeAlias = Union[ArrayLike, "TensorVariable", None]
