"""The groups that follow from the parameter draws: state draws, replicated data and LOO terms."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from ucm_pymc._utils.memory import check_memory
from ucm_pymc._utils.parallel import Runner, available_cores
from ucm_pymc.kernels.compiler.jit import Floats
from ucm_pymc.kernels.linear.diffuse import LOG_2PI
from ucm_pymc.kernels.linear.smoother import smooth
from ucm_pymc.kernels.pattern import Pattern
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


def _needed_for_start(systems: Systems) -> np.ndarray:
    """Mark periods without which some diffuse state is undetermined; they have no LOO density."""
    pattern, values = systems.layout.pattern, systems.values(0)
    proper = Pattern(pattern.n_series, pattern.n_states, pattern.parts | {"diffuse": []})
    flat, known = (
        smooth(p.table, values, systems.padded_y, False).precision for p in (pattern, proper)
    )
    scale = np.sqrt(np.einsum("tii->ti", known))
    unit = np.where(scale > 0, scale, 1.0)
    relative = (
        flat / unit[:, :, None] / unit[:, None, :]
        + np.eye(pattern.n_series) * (scale == 0)[:, None]
    )
    return np.linalg.eigvalsh(relative)[systems.layout.presample :, 0] < 1e-10


def leave_one_out(systems: Systems, runner: Runner) -> tuple[np.ndarray, Floats, Floats]:
    """Judge each period by all the others (de Jong 1989).

    Returns the rows that can be judged, their ``(draws, rows)`` log densities, and the mean
    ``(periods, columns)`` standardised error of each value given all other values.
    """
    first = systems.layout.presample
    rows = np.flatnonzero(~np.isnan(systems.y).all(axis=1) & ~_needed_for_start(systems))
    draws = systems.thinned(len(systems))

    def run(chunk: np.ndarray) -> tuple[Floats, Floats]:
        both = systems.engine.smoothing_errors(systems.values(chunk), systems.padded_y)
        error, precision = (part[:, first + rows] for part in both)
        diagonal = np.einsum("...ii->...i", precision)
        counts = (diagonal > 0).sum(axis=-1)
        diagonal[diagonal <= 0] = 1.0
        standardised = (error / np.sqrt(diagonal)).sum(axis=0)
        # Eliminating one series at a time, for all periods at once, beats a solver for each.
        terms = -0.5 * LOG_2PI * counts
        for i in range(error.shape[-1]):
            pivot, column = precision[..., i, i], precision[..., i + 1 :, i]
            terms += 0.5 * (np.log(pivot) - error[..., i] ** 2 / pivot)
            ratio = column / pivot[..., None]
            error[..., i + 1 :] -= ratio * error[..., i, None]
            precision[..., i + 1 :, i + 1 :] -= ratio[..., :, None] * column[..., None, :]
        advance(len(chunk))
        return terms, standardised

    with runner.stage("Scoring each period", len(draws)) as advance:
        terms, totals = zip(*runner.map(run, chunks(draws)), strict=True)
    standardised = np.zeros(systems.y.shape)
    standardised[rows] = np.sum(totals, axis=0) / len(draws)
    return rows, np.broadcast_to(np.vstack(terms), (len(systems), len(rows))).copy(), standardised
