"""Which set-up the columns describe, and which inputs a model needs for it."""

from collections.abc import Collection
from dataclasses import dataclass

from cosinfer.base.errors import InputError, choose, listing
from cosinfer.data.vocabulary import column, heading
from cosinfer.forward.definition import Definition, Input, common, sensors
from cosinfer.forward.recipe import SETUPS, Recipe
from cosinfer.forward.user_code import digest
from cosinfer.physics.sample import RULES, route

# Raw readings come before what someone derived from them.
_PRECEDENCE = "closure", "cuvette", "soil_air", "seawater", "flux", "flux_per_mass", "deposition_velocity"
_OTHER_WAYS = {
    "porosity": "or bulk_density",
    "moisture": "or wfps, or gravimetric_moisture with bulk_density",
    "soil_mass": "or dry_mass and area",
    "soil_volume": "or the soil's area",
    "gravimetric_moisture": "or moisture with bulk_density",
}


@dataclass
class Needs:
    recipe: Recipe
    used: list[str]  # those of the available names that are read
    defaults: dict[str, float]  # drivers that nothing gives
    inputs: dict[str, Input]  # the drivers and parameters in use
    parameters: dict[str, Input]
    notes: list[str]


def observed_setup(model: Definition, names: Collection[str], source: str, wanted: str | None) -> str:
    """The set-up of a table to fit."""
    present = [
        s
        for s in _PRECEDENCE
        if SETUPS[s][0] in names and (s != "closure" or {"closure", "elapsed"} <= set(names))
    ]
    if wanted:
        by_column = {SETUPS[setup][0]: setup for setup in present}
        return by_column[choose(f"observation in {source}:", wanted, by_column)]
    present = [
        s for s in present if s not in ("soil_air", "seawater") or SETUPS[s][0] in model.observes
    ] or present
    if not present and "elapsed" in names:
        raise InputError(
            f"{source} has elapsed times, so it looks like closed chambers or jars. These need a "
            "mixing_ratio and "
            "a label for each closure: --column closure=HEADER (repeat it to join several headers)."
        )
    if not present:
        raise InputError(
            f"{source} has no column to fit: no flux, flux_per_mass, deposition_velocity or outlet. Call it "
            "'flux [pmol m-2 s-1]', or map it: --column 'flux=HEADER [unit]'. `cosinfer inspect` "
            "shows what was found."
        )
    return present[0]


def implied_setup(model: Definition, names: Collection[str]) -> str:
    """The set-up of a table of drivers alone."""
    if {"elapsed", "volume"} <= set(names):
        return "closure"
    if "inlet" in names:
        return "cuvette"
    if "sample_depth" in names and "soil_mixing_ratio" in model.observes:
        return "soil_air"
    if "soil_mass" in model.drivers:
        return "flux_per_mass" if route("soil_mass", names) is None else "flux"
    return "flux_per_mass" if "soil_volume" in names and route("depth", names) is None else "flux"


def _basis(model: Definition, setup: str, names: Collection[str]) -> tuple[str, list[str]]:
    """How the soil's amount is known, and what that needs."""
    enclosed, weighed = setup in ("cuvette", "closure"), route("soil_mass", names) is not None
    if "soil_mass" in model.drivers:
        if (weighed and (not enclosed or "area" in names)) or not (enclosed or setup == "flux_per_mass"):
            return "area", ["soil_mass"] + ["area"] * enclosed
        return "mass", ["dry_mass"] * enclosed
    if enclosed:
        return ("area", ["area"]) if "area" in names else ("mixed", ["soil_volume"])
    if setup == "flux_per_mass":
        return ("area", ["soil_mass"]) if weighed else ("mixed", ["bulk_density"])
    return "area", []


def missing_input(name: str, model: Definition, source: str) -> InputError:
    if name in ("step", "hour"):
        return InputError(
            f"{source} has no time, which {model.model} needs here. Map it: --column time=HEADER."
        )
    other = f" ({_OTHER_WAYS[name]})" if name in _OTHER_WAYS else ""
    unit = known.unit if (known := column(name)) else "unit"
    return InputError(
        f"{source} has no {name}{other}, which {model.model} needs. Add a column '{heading(name)}', "
        "map one with "
        f"--column '{name}=HEADER [{unit}]', or give one value for all rows with --set {name}=VALUE."
    )


def needs(
    model: Definition,
    options: dict[str, str],
    setup: str,
    names: Collection[str],
    source: str,
    per_mass: bool = False,
) -> Needs:
    """What the model reads, out of `names`. `per_mass` adds the flux per dry mass to the outputs."""
    observed, extra, _ = SETUPS[setup]
    if setup in ("soil_air", "seawater") and observed not in model.observes:
        raise InputError(
            f"{model.model} does not predict {observed}. Choose a model that does, or --ignore that column."
        )
    if model.surface == "ocean" and setup in ("flux_per_mass", "cuvette", "closure"):
        raise InputError(
            f"{model.model} is an ocean model. It fits seawater_ocs or flux, not {SETUPS[setup][2]}."
        )
    drivers, parameters = model.inputs(options, names)
    if setup == "closure":
        parameters |= common().closure
    basis, amounts = _basis(model, setup, names)
    amounts += ["soil_mass"] if per_mass and basis == "area" and route("soil_mass", names) is not None else []
    skipped = {"soil_mass", "depth"} if basis != "area" else {"soil_mass"}
    used, formulas, defaults, notes = [], [], {}, []
    for name in [*(name for name in drivers if name not in skipped), *extra, *amounts]:
        item, profile = drivers.get(name, Input()), [own for _, own in sensors(name, names)]
        if profile and not model.profiles and name not in names:
            raise InputError(
                f"{source} has {name} at several depths ({listing(profile)}), and {model.model} takes "
                "one. Choose it "
                f"with --column '{name}=HEADER' (`cosinfer inspect` lists the headers), or use cossm "
                "for the profile."
            )
        used += profile if model.profiles else []
        if profile and model.profiles and name != "porosity":
            continue
        steps = None if name == "mixing_ratio" and setup in ("closure", "cuvette") else route(name, names)
        if steps is not None:
            formulas += steps
            used += [
                own for own in (name, *(i for step in steps for i in RULES[step].inputs)) if own in names
            ]
        elif item.default is not None:
            defaults[name] = item.default
        elif not item.optional:
            raise missing_input(name, model, source)
    if "depth" in defaults and "dry_mass" in names:
        raise InputError(
            f"{source} has a dry_mass but no area, so the sample's depth is unknown. Add its area, or "
            "--set depth."
        )
    formulas = list(dict.fromkeys(formulas))
    notes += [f"{RULES[formula].target} = {formula}." for formula in formulas]
    for name, value in defaults.items():
        if name == "depth" and value == float("inf"):
            notes.append("No depth is given, so the soil is taken to be deep.")
        elif name != "mixing_ratio" or setup not in ("closure", "cuvette", "deposition_velocity"):
            notes.append(
                f"No {name} is given, so it is taken to be "
                f"{f'{value:,.10g} {drivers[name].unit}'.removesuffix(' 1')}."
            )
    if basis == "mixed":
        notes.append("No area is given, so the soil is taken to be well mixed, and diffusion plays no part.")
    recipe = Recipe(
        model.model,
        tuple(sorted(options.items())),
        setup,
        basis,
        tuple(formulas),
        digest(model, options, names),
    )
    return Needs(recipe, list(dict.fromkeys(used)), defaults, drivers | parameters, parameters, notes)
