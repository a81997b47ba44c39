"""One of many fits: what a worker does, and how a saved fit is recognised again."""

import hashlib
import json
import re
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cloudpickle
import numpy as np
import pymc as pm
from pytensor.graph.traversal import graph_inputs, toposort

from ucm_pymc._utils.compat import groups_of
from ucm_pymc._utils.errors import UnavailableError
from ucm_pymc._utils.parallel import limit_cores
from ucm_pymc.analysis.comparison.evidence import remember_evidence
from ucm_pymc.fitting.run import fit
from ucm_pymc.results.posterior import notes_of, systems_of
from ucm_pymc.results.systems import Systems
from ucm_pymc.statespace.variable import find_system, observations_of

#: What `Fit._from_parts` takes.
Parts = tuple[dict, Systems, dict[str, Any]]

# Neither PyTensor's compiler nor the warning filters are safe among threads.
_ONE_AT_A_TIME = threading.Lock()


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def _graph_digest(model: pm.Model) -> str:
    """Hash the priors and equations, alike in every process."""
    outputs = [*model.basic_RVs, *model.potentials, *model.deterministics]
    names: dict[Any, Any] = {}
    for leaf in graph_inputs(outputs):
        value = leaf.get_value() if hasattr(leaf, "get_value") else getattr(leaf, "data", None)
        if isinstance(value, np.ndarray | np.number):
            # Default priors come from sums over the data, whose last bits depend on the machine.
            names[leaf] = _digest(" ".join(f"{float(x):.7g}" for x in np.ravel(value)))
    steps = []
    for number, node in enumerate(toposort(outputs)):
        op = re.sub("0x[0-9a-f]+", "", str(node.op))
        steps.append([op, *(names.get(variable) for variable in node.inputs)])
        names |= {variable: (number, k, variable.name) for k, variable in enumerate(node.outputs)}
    return _digest(json.dumps([steps, find_system(model).owner.op.layout.to_json()]))


@dataclass(frozen=True)
class Job:
    """A model's builder, its data and the options of `ucm_pymc.fit`."""

    label: Any
    build: Callable[[Any], pm.Model]
    data: Any
    options: dict[str, Any]
    #: The user's seed, or None; and the one in force.
    asked_seed: int | None
    seed: int

    @property
    def file_name(self) -> str:
        """A name that any file system takes, and that no other label has there."""
        plain = re.sub(r"[^A-Za-z0-9-]+", "_", str(self.label)).strip("_-")[:60]
        return f"{plain or 'fit'}-{_digest(str(self.label))[:8]}.nc"

    def model(self) -> pm.Model:
        """Build the model."""
        model = self.build(self.data)
        if not isinstance(model, pm.Model):
            raise TypeError(f"The model function returned {type(model).__name__}, not a pm.Model.")
        return model

    def signature(self, model: pm.Model) -> dict[str, str]:
        """Say what decides the draws. A saved fit is reused only if it has the same."""
        y = observations_of(model)
        settings = {name: repr(value) for name, value in self.options.items() if name != "cores"}
        return {
            "data": _digest(" ".join(f"{x:.13g}" for x in y.ravel())),
            "model": _graph_digest(model),
            "sampler settings": json.dumps(settings, sort_keys=True),
            "seed": str(self.asked_seed),
        }

    def run(self) -> Parts:
        """Fit, with a random stream that depends on the seed and the label alone."""
        with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", UserWarning)
            model = self.model()
            signature = self.signature(model)
            rng = np.random.default_rng([self.seed, int(_digest(str(self.label))[:16], 16)])
            result = fit(model, random_seed=rng, progressbar=False, **self.options)
            with limit_cores(self.options["cores"]):
                remember_evidence(result)
        systems, notes, known = systems_of(result), notes_of(result), result.warnings
        others = [str(w.message) for w in caught if str(w.message) not in known]
        notes["data_doubts"] = list(dict.fromkeys(notes["data_doubts"] + others))
        return groups_of(result.idata), systems, notes | {"signature": signature}


def pack(job: Job) -> bytes:
    """Serialise a job, lambdas and notebook functions included, for any executor."""
    return cloudpickle.dumps(job)


def attempt(job: Job | bytes) -> Parts | str:
    """Return a job's fit, or in words why it failed: not every exception can travel."""
    try:
        return (cloudpickle.loads(job) if isinstance(job, bytes) else job).run()
    except Exception as error:
        return describe(error)


def describe(error: BaseException) -> str:
    """Put an exception into words."""
    is_ours = type(error) in (ValueError, UnavailableError, RuntimeError) and str(error)
    return str(error) if is_ours else f"{type(error).__name__}: {error}"
