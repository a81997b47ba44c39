"""Large scratch arrays."""

import sys

import numba
import numpy as np

from ucm_pymc.kernels.compiler.jit import Floats, routine

_HAS_HUGE_PAGES = sys.platform == "linux"
_HUGE_PAGE, _MADV_HUGEPAGE = 2**21, 14
_madvise = numba.types.ExternalFunction(
    "madvise", numba.types.intc(numba.intp, numba.intp, numba.types.intc)
)


@routine
def allocate(rows: int, columns: int) -> Floats:
    """Return an empty matrix, in huge pages if it is large, as NumPy's own are.

    Faulting small pages in takes longer than the filter's work on them.
    """
    matrix = np.empty((rows, columns))
    if _HAS_HUGE_PAGES:  # noqa: SIM102  Numba prunes this branch only if it stands alone
        if matrix.nbytes >= 2 * _HUGE_PAGE:
            start = np.intp(matrix.ctypes.data)
            skip = -start % 4096
            _madvise(start + skip, matrix.nbytes - skip, _MADV_HUGEPAGE)
    return matrix
