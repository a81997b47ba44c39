"""The groups that follow from the parameter draws: state draws and replicated data."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ucm_pymc._utils.memory import check_memory
from ucm_pymc._utils.parallel import Runner, available_cores
from ucm_pymc.results.systems import CHUNK, Systems, chunks, stack_readouts
from ucm_pymc.statespace.layout import Layout


def chosen_components(layout: Layout, states: bool | Sequence[str]) -> list[str]:
    """Return the names of the components whose draws are to be kept."""
    if isinstance(states, bool):
        return [name for name in layout.components if states and name != layout.name]
    names = [states] if isinstance(states, str) else list(states)
    for name in names:
        if name not in layout.components:
            raise ValueError(f"There is no component '{name}'. Choose from {[*layout.components]}.")
    return names


def check_room(layout: Layout, draws: int, states: bool | Sequence[str], state_thin: int) -> None:
    """Refuse a fit whose results cannot be held."""
    names, periods = chosen_components(layout, states), len(layout.index)
    rows = sum(layout.components[name].n_rows for name in names) + len(layout.columns)
    # Each thread also holds whole state paths for the draws that it is working on.
    working = 2 * min(draws, CHUNK * available_cores()) * len(layout.states)
    check_memory(
        periods * (draws * (rows / state_thin + 1) + working) * bool(names),
        f"{draws:,} draws of {rows} paths over {periods:,} periods",
        "Ask for fewer draws, thin the states with state_thin=, name the components to keep in "
        "states=, or keep none with states=False; fit.component works without them.",
    )


def chunk_streams(seed: int, purpose: int, draws: np.ndarray) -> list:
    """Pair chunks of draws with random streams that depend on the seed alone, not on threads."""
    return [
        (chunk, np.random.default_rng([seed, purpose, k])) for k, chunk in enumerate(chunks(draws))
    ]


def draw_components(
    systems: Systems, names: list[str], draws: xr.DataArray, seed: int, runner: Runner
) -> xr.Dataset:
    """Draw one path of each component, and one new sample, for a ``(chain, draw)`` selection."""
    layout, n = systems.layout, len(systems.y)
    readouts = {name: layout.components[name] for name in names}
    joint = stack_readouts(list(readouts.values()))
    numbers = draws.to_numpy().ravel()
    paths = np.empty((joint.n_rows, len(numbers), n))
    samples = np.empty((len(numbers), *systems.y.shape))

    def run(job: tuple[np.ndarray, np.random.Generator]) -> None:
        places, rng = job
        states = systems.draw_states(numbers[places], rng)
        paths[:, places] = np.moveaxis(systems.read(joint, states, numbers[places]), -1, 0)
        samples[places] = systems.replicate(numbers[places], states[:, 0], rng)
        advance(len(places))

    with runner.stage("Drawing states", len(numbers)) as advance:
        runner.map(run, chunk_streams(seed, 0, np.arange(len(numbers))))
    samples[:, np.isnan(systems.y)] = np.nan
    dims, row = ("chain", "draw", "time"), 0
    dataset = xr.Dataset(coords={**draws.coords, "time": layout.time, "series": layout.columns})
    for name, readout in readouts.items():
        values = paths[row : row + readout.n_rows].reshape(-1, *draws.shape, n)
        row += readout.n_rows
        if readout.series is None:
            dataset[name] = dims, values[0]
        else:
            dim = "series" if readout.series == layout.columns else f"{name}_series"
            dataset[name] = xr.DataArray(
                np.moveaxis(values, 0, -1), {dim: readout.series}, (*dims, dim)
            )
    dataset[layout.name] = (*dims, "series"), samples.reshape(*draws.shape, *systems.y.shape)
    return dataset
