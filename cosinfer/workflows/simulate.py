"""A model's outputs for a table of drivers, with noise only if it is asked for."""

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, listing
from cosinfer.base.text import number
from cosinfer.data.vocabulary import split_unit
from cosinfer.posterior.density import Density
from cosinfer.posterior.evaluator import evaluate
from cosinfer.posterior.parameters import NOISE_NAMES, Draws
from cosinfer.posterior.specification import Plan
from cosinfer.workflows.prediction.drivers import with_drivers
from cosinfer.workflows.prediction.predict import output_unit


def _medians(plan: Plan) -> Draws:
    return {u.name: np.full((1, len(u.labels)) if u.labels else 1, u.prior.median) for u in plan.unknowns}


def simulate(plan: Plan) -> tuple[pd.DataFrame, list[str]]:
    """The drivers, the outputs, and a column that marks them as simulated; and the warnings."""
    if len(plan.parts) > 1:
        raise InputError("`simulate` takes one table of drivers. Run it once for each.")
    part, medians = plan.parts[0], plan.medians()
    inputs = {name: medians[name] for name in part.unknowns if name not in NOISE_NAMES}
    out = {
        name: values[0]
        for name, values in evaluate(
            part.recipe, part.values() | inputs, {}, len(part.frame), rows=part.rows
        ).items()
    }
    del out["gross"]
    if part.noise:
        rng = np.random.default_rng(plan.settings.seed)
        out[part.observed] = next(Density.of(plan).pointwise(0, _medians(plan), rng))["free"][0]
    order = [name for name in dict.fromkeys([part.observed, "flux", *out]) if name in out]
    outputs = pd.DataFrame({f"{name} [{output_unit(name)}]": out[name] for name in order}, part.frame.index)
    messages = [*plan.warnings, *part.range_warnings(medians)]
    notes = [*part.table.account["notes"], *part.notes]
    if medians:
        notes.append(
            "At their priors' medians: "
            f"{listing((f'{name} = {number(value)}' for name, value in medians.items()), 20)}."
        )
    own_names = {*plan.model.parameters, *plan.model.options}
    unread = [header for header in part.table.account["ignored"] if split_unit(header)[0] in own_names]
    if unread:
        messages.append(
            f"Parameters and options are not read from columns ({listing(unread)}). Give them with --set."
        )
    frame = with_drivers(part.table, outputs, [*unread, "simulated"]).assign(simulated=1)
    frame.attrs = {"simulated": True, "notes": notes}
    return frame, messages
