"""The public functions of this layer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from cosinfer.base.checkpoint import resumable
from cosinfer.base.errors import InputError, warn
from cosinfer.posterior.settings import settings_from
from cosinfer.posterior.specification import make_plan
from cosinfer.results.calibration import Calibration
from cosinfer.results.comparison import Comparison
from cosinfer.results.fit import Fit
from cosinfer.workflows.jobs import Job, calibrate_job, compare_job, fit_job

Model = str | Path | None


def finish(job: Job, resume: str | Path | None) -> Any:
    """Run a job for a Python caller, who gets its warnings as Python warnings."""
    warn(job.warnings, stacklevel=4)
    with resumable(resume) as checkpoint:
        result = job.run(checkpoint)
    warn([text for text in result.warnings if text not in job.warnings], stacklevel=4)
    return result


def fit(data: Any = None, model: Model = None, *, resume: str | Path | None = None, **settings: Any) -> Fit:
    """Fit a model by NUTS, and check the fit.

    data: a table from `read`, a path, a data set's name or a DataFrame; or a dict of these by name,
        for a joint fit.
    model: a model's name (by default "ogee") or a model file.
    resume: a folder that keeps finished work until the fit ends, so that a stopped one can go on.
    settings: the keys of a model file, such as `tortuosity`, `set`, `prior`, `group`, `noise` and
        `seed`. Any other keyword is short for an entry of `set`: `porosity=0.5`.
    """
    try:
        job = fit_job(data, settings | {"model": model})
    except InputError as error:
        warn(error.warnings)
        raise
    return finish(job, resume)


def compare(
    data: Any = None, models: Any = None, *, resume: str | Path | None = None, **settings: Any
) -> Comparison:
    """Rank candidates by their evidence, and average them.

    Takes what `fit` does. `models`, `tortuosity`, `noise` and the values in `set` may be lists, and
    every combination is a candidate; `tortuosity="all"` is the five usual ones. For any other mix,
    `candidate` is a list of dicts of settings.
    """
    return finish(compare_job(data, {"model": models} | settings), resume)


def calibrate(
    drivers: Any = None,
    model: Any = None,
    *,
    sets: int = 200,
    simulate_noise: str | None = None,
    resume: str | Path | None = None,
    **settings: Any,
) -> Calibration:
    """Simulate `sets` data sets from the priors on these drivers, fit each, and count what is covered.

    Takes what `fit` or `compare` does. `simulate_noise` makes the data with another noise than is fitted.
    """
    return finish(calibrate_job(drivers, settings | {"model": model}, sets, simulate_noise), resume)


def simulate(drivers: Any = None, model: Model = None, **settings: Any) -> pd.DataFrame:
    """The drivers with a model's outputs. A parameter that is not set is at its prior's median.

    Takes what `fit` does, and adds noise only if `noise` is given. What was assumed is in the
    frame's `attrs["notes"]`.
    """
    from cosinfer.workflows import simulate as simulation

    frame, warnings = simulation.simulate(
        make_plan(drivers, settings_from(settings | {"model": model}), fitting=False)
    )
    warn(warnings)
    return frame


def numpyro_model(data: Any = None, model: Model = None, **settings: Any) -> Callable[[], None]:
    """The posterior that `fit` samples, as a NumPyro model without arguments. Needs JAX's float64."""
    from cosinfer.posterior.numpyro_model import as_numpyro

    plan = make_plan(data, settings_from(settings | {"model": model}))
    warn(plan.warnings)
    return as_numpyro(plan)
