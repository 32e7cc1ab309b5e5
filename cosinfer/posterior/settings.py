"""Everything that a user can say about a run, from keywords, the command line or a model file."""

import os
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import Field

from cosinfer.base.errors import InputError, choose
from cosinfer.base.tomlfile import Several, read_toml, validate
from cosinfer.data.catalog import datasets
from cosinfer.data.options import ReadOptions
from cosinfer.forward.definition import Definition, definition, model_names

NOISES = "normal", "student", "serial"
# Keys of a model file that only the command line acts on.
COMMAND_KEYS = "output", "force", "restart", "json", "report", "sets", "simulate_noise"


class TableSettings(ReadOptions):
    """What may differ between the tables of a joint fit."""

    name: str | None = None
    data: str | None = None
    set: dict[str, Any] = {}
    group: str | None = None
    series: str | None = None
    noise: str | None = None
    noise_grows: bool = False
    wet_rows: Literal["refuse", "drop", "saturate"] = "refuse"
    observe: str | None = None


class Settings(TableSettings):
    model: str = "ogee"
    tortuosity: str | None = None
    prior: dict[str, str] = {}
    pool: Several = []
    table: list[TableSettings] = []
    seed: int = Field(0, ge=0, lt=2**63)
    chains: int = Field(4, ge=1, le=64)
    draws: int = Field(1000, ge=10, le=1_000_000)

    def plain(self) -> dict[str, Any]:
        """What was said, and the model and seed in any case."""
        return {"model": self.model, **self.model_dump(exclude_defaults=True), "seed": self.seed}

    def for_table(self, own: TableSettings) -> "Settings":
        values = merge(self.model_dump(exclude={"table"}), own.model_dump(exclude_unset=True))
        return Settings.model_construct(**values)


S = TypeVar("S", bound=Settings)


def merge(base: dict[str, Any], over: dict[str, Any]) -> dict[str, Any]:
    """`over` on top of `base`, name by name. Fixing a name removes its prior, and the reverse."""
    merged = dict(base)
    for kind, other in (("set", "prior"), ("prior", "set")):
        if isinstance(base.get(other), dict) and isinstance(over.get(kind), dict):
            merged[other] = {name: value for name, value in base[other].items() if name not in over[kind]}
    for key, value in over.items():
        both = isinstance(value, dict) and isinstance(merged.get(key), dict)
        merged[key] = merged[key] | value if both else value
    return merged


def _from_definition(values: dict[str, Any], path: Path) -> dict[str, Any]:
    """An edited copy of a file in `models/`, as the settings by which it differs."""
    run = {key: values.pop(key) for key in list(values) if key in Settings.model_fields and key != "model"}
    own = validate(Definition, values, path.name)
    original = definition(own.model)
    fixed: dict[str, Any] = {
        name: option.default for name, option in own.options.items() if option != original.options.get(name)
    }
    gas, priors = own.gas_of(own.choose_options(fixed)), {}
    known = original.drivers | original.parameters
    for name, item in (own.drivers | own.parameters).items():
        before = known[choose(f"input of {own.model} in {path.name}:", name, known)]
        if item.prior != before.prior and item.prior:
            priors[name] = item.default_prior(gas)
        elif item.default != before.default and item.default is not None:
            fixed[name] = item.default
        if (
            item.model_copy(update={"prior": before.prior, "default": before.default, "about": before.about})
            != before
        ):
            raise InputError(
                f"{path.name}: only the prior or the default of '{name}' can be changed in a copy."
            )
    return merge({"model": own.model, "set": fixed, "prior": priors}, run)


def is_model_file(model: Any) -> bool:
    return isinstance(model, Path) or (
        isinstance(model, str)
        and model not in model_names()
        and (model.lower().endswith(".toml") or os.path.isfile(model))
    )


def _beside(path: Path, data: Any) -> Any:
    """A data path in a model file is relative to that file."""
    if isinstance(data, list):
        return [_beside(path, entry) for entry in data]
    return data if not isinstance(data, str) or data in datasets() else str(path.parent / data)


def read_model_file(path: Path) -> dict[str, Any]:
    values = read_toml(path)
    if "parameters" in values:
        values = _from_definition(values, path)
    nested = [values[key] for key in ("table", "candidate") if isinstance(values.get(key), list)]
    for entry in [values, *(entry for entries in nested for entry in entries)]:
        if isinstance(entry, dict) and "data" in entry:
            entry["data"] = _beside(path, entry["data"])
    if isinstance(fits := values.get("fit"), list | str):
        entries = [str(text).rpartition("=") for text in ([fits] if isinstance(fits, str) else fits)]
        values["fit"] = [f"{name}{mark}{path.parent / folder}" for name, mark, folder in entries]
    return values


def gather(given: dict[str, Any], fields: Any) -> tuple[dict[str, Any], str]:
    """Keywords on top of the model file that they may name, and what to call them in a message.

    A keyword that is not one of `fields` is short for an entry of `set`.
    """
    given = {key: value for key, value in given.items() if value is not None}
    if bare := {key: given.pop(key) for key in list(given) if key not in fields}:
        given["set"] = given.get("set", {}) | bare
    if not is_model_file(given.get("model")):
        return given, "Settings"
    path = Path(given.pop("model"))
    values = {key: value for key, value in read_model_file(path).items() if key not in COMMAND_KEYS}
    return merge(values, given), path.name


def settings_from(given: dict[str, Any], kind: type[S] = Settings) -> S:  # type: ignore[assignment]
    values, where = gather(given, kind.model_fields)
    if values.get("tortuosity") == "all" or "candidate" in values or isinstance(values.get("model"), list):
        raise InputError(
            "Several models or tortuosities at once are a comparison. Use `compare`, or name one."
        )
    return validate(kind, values, where)
