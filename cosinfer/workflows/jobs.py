"""Each kind of work in two steps: check the input without JAX, then run.

The Python API and the command line both go through here.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from cosinfer.base.checkpoint import Checkpoint
from cosinfer.base.errors import InputError
from cosinfer.forward.recipe import SETUPS
from cosinfer.physics.gases import GASES
from cosinfer.posterior.settings import Settings, settings_from
from cosinfer.posterior.specification import Plan, make_plan
from cosinfer.workflows.comparison.candidates import expand, plan_candidates, require_several

_MOST_STORED = 60e6  # bytes of predictive draws and log-likelihood, for all but huge tables


@dataclass
class Job:
    run: Callable[[Checkpoint], Any]
    size: int  # about how many bytes the result needs
    warnings: list[str]  # those that are known before the work starts


def _size(plan: Plan) -> int:
    draws, width = (
        plan.settings.chains * plan.settings.draws,
        sum(len(u.labels) + 4 for u in plan.unknowns) + 16,
    )
    return int(8 * draws * width + max(min(20 * draws * plan.rows, _MOST_STORED), 1000 * plan.rows) + 2e6)


def _shared_warnings(candidates: list[Any]) -> list[str]:
    return [text for text in candidates[0].plan.warnings if all(text in c.plan.warnings for c in candidates)]


def fit_job(data: Any, given: dict[str, Any]) -> Job:
    plan = make_plan(data, settings_from(given))

    def run(checkpoint: Checkpoint) -> Any:
        from cosinfer.posterior.density import Density
        from cosinfer.sampling.adaptation import sample
        from cosinfer.workflows.fitting import make_fit

        checkpoint.claim(plan.identity())
        settings = plan.settings
        return make_fit(
            sample(Density.of(plan), settings.chains, settings.draws, settings.seed, checkpoint),
            settings.seed,
        )

    return Job(run, _size(plan), plan.warnings)


def compare_job(data: Any, given: dict[str, Any]) -> Job:
    candidates, warnings = plan_candidates(data, expand(given))
    require_several(candidates)

    def run(checkpoint: Checkpoint) -> Any:
        from cosinfer.workflows.comparison.compare import compare

        return compare(candidates, warnings, checkpoint)

    return Job(
        run, sum(_size(candidate.plan) for candidate in candidates), warnings + _shared_warnings(candidates)
    )


def plan_unmeasured(data: Any, settings: Settings, lenient: bool = False) -> Plan:
    """A plan to fit a table that may not have its observations yet."""
    tables = {}
    drivers = make_plan(data, settings.model_copy(update={"noise": None}), fitting=False, lenient=True)
    for part in drivers.parts:
        given = part.table._given
        present = [
            name
            for setup, (name, _, _) in SETUPS.items()
            if name in given and (setup != "closure" or "elapsed" in given)
        ]
        blanks = dict.fromkeys([part.observed] if settings.observe else present or [part.observed], 0.0)
        if part.recipe.setup == "closure":
            blanks = {"mixing_ratio": given.get("mixing_ratio", GASES[drivers.gas].mixing_ratio)}
        tables[part.name] = replace(part.table, _given=given.assign(**blanks))
    return make_plan(tables.get("", tables), settings, lenient=lenient)


def calibrate_job(data: Any, given: dict[str, Any], sets: int, simulate_noise: str | None) -> Job:
    if not isinstance(sets, int) or not 2 <= sets <= 100_000:
        raise InputError(f"--sets is {sets}. Choose between 2 and 100,000; 200 is usual.")
    candidates, warnings = plan_candidates(data, expand(given), plan_unmeasured)
    makers = [candidate.plan for candidate in candidates]
    for index, plan in enumerate(makers if simulate_noise else []):
        tables = {part.name: part.table for part in plan.parts}
        entries = [entry.model_copy(update={"noise": simulate_noise}) for entry in plan.settings.table]
        only = [part.frame.index for part in plan.parts]
        makers[index] = make_plan(
            tables.get("", tables),
            plan.settings.model_copy(update={"noise": simulate_noise, "table": entries}),
            only=only,
            lenient=True,
        )
        if all(u.kind == "noise" for u in plan.unknowns) and makers[index].unknowns != plan.unknowns:
            raise InputError(
                "Only the noise is inferred, and the data are made with another, so there is nothing to "
                "test. Free a parameter of the soil."
            )
        if makers[index].rows != plan.rows:
            raise InputError(
                f"Some rows cannot be simulated with {simulate_noise} noise. Give every row a time."
            )
    warnings = list(dict.fromkeys(warnings + [text for own in candidates for text in own.plan.warnings]))

    def run(checkpoint: Checkpoint) -> Any:
        from cosinfer.workflows.calibrate import calibrate

        return calibrate(candidates, makers, sets, warnings, checkpoint)

    return Job(run, 2_000_000, warnings)
