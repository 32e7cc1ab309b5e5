"""How one table's inputs become a model's outputs, as a value that needs no JAX."""

from dataclasses import dataclass, replace
from typing import Any

from cosinfer.forward.definition import common, definition

# The observed column of each set-up, the columns that it needs besides, and its name in words.
SETUPS = {
    "flux": ("flux", (), "a flux per area"),
    "flux_per_mass": ("flux_per_mass", (), "a flux per dry mass"),
    "deposition_velocity": ("deposition_velocity", (), "a deposition velocity (gross uptake alone)"),
    "cuvette": ("outlet", ("inlet", "flow"), "a flow-through cuvette, whose soil sees the outlet air"),
    "closure": ("mixing_ratio", ("volume",), "a closed chamber or jar, each closure with its own start"),
    "soil_air": ("soil_mixing_ratio", (), "soil air sampled at depth"),
    "seawater": ("seawater_ocs", (), "OCS in surface seawater"),
}
THIN = 1e-40  # m; a layer so thin that diffusion plays no part, even in a saturated soil


@dataclass(frozen=True)
class Recipe:
    """The static part of a computation: equal recipes share one compiled program.

    basis: "area" for a soil with a surface; "mixed" for a well-mixed volume, computed as a `THIN`
    layer; "mass" for a model per dry mass where no area is known, computed as 1 g on each m2.
    """

    model: str
    options: tuple[tuple[str, Any], ...]
    setup: str = "flux"
    basis: str = "area"
    formulas: tuple[str, ...] = ()
    user_code: str = ""  # a digest of the registered functions that it calls

    def is_late(self, name: str) -> bool:
        """Whether `name` is read in every gradient, and not when the drivers are prepared."""
        item = definition(self.model).parameters.get(name) or common().closure.get(name)
        return item is not None and item.late

    def prepared(self) -> "Recipe":
        """What still matters once the drivers are prepared. All tortuosities share it."""
        return Recipe(self.model, (), self.setup, user_code=self.user_code)

    def with_options(self, **changes: Any) -> "Recipe":
        """The recipe with these options changed; None removes one."""
        options = {**dict(self.options), **changes}
        return replace(self, options=tuple(sorted((k, v) for k, v in options.items() if v is not None)))
