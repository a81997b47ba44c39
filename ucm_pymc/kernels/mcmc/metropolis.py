"""The loop of random-walk Metropolis."""

import numpy as np

from ucm_pymc.kernels.compiler.callback import call
from ucm_pymc.kernels.compiler.jit import Floats, kernel

#: The middle of the papers' 25-35%.
ACCEPTANCE = 0.3


@kernel
def walk(
    address: int, constants: Floats, point: Floats, directions: Floats, log_size: float,
    gains: Floats, records: int, thin: int, rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, float]:  # fmt: skip
    """Move `point` by ``records * thin`` steps of ``exp(log_size) * normals @ directions``.

    `gains` holds, for each record, how strongly a step's acceptance adapts the size.
    Returns the recorded points, log densities and acceptance rates, and the last log size.
    """
    points, densities, rates = np.empty((records, len(point))), np.empty(records), np.zeros(records)
    candidate = np.empty(len(point))
    density = call(address, point, constants)[0][0]
    for record in range(records):
        for _ in range(thin):
            size = np.exp(log_size)
            for i in range(len(point)):
                candidate[i] = point[i]
            for k in range(len(directions)):
                length = size * rng.standard_normal()
                for i in range(len(point)):
                    candidate[i] += length * directions[k, i]
            proposed = call(address, candidate, constants)[0][0]
            probability = min(1.0, np.exp(proposed - density)) if np.isfinite(proposed) else 0.0
            if rng.random() < probability:
                density = proposed
                rates[record] += 1 / thin
                for i in range(len(point)):
                    point[i] = candidate[i]
            log_size += gains[record] * (probability - ACCEPTANCE)
        densities[record] = density
        for i in range(len(point)):
            points[record, i] = point[i]
    return points, densities, rates, log_size
