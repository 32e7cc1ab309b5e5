"""Bayesian inference for soil trace-gas exchange. See `fit`, `compare` and `budget`.

Names load on first use, so importing the package starts no JAX and changes no setting.
"""

import importlib
from typing import TYPE_CHECKING, Any

from cosinfer.base import VERSION as __version__
from cosinfer.base.errors import CosinferWarning, InputError

if TYPE_CHECKING:
    from cosinfer.budgets.api import budget
    from cosinfer.data.table import read
    from cosinfer.designs.api import design
    from cosinfer.forward.definition import register_model
    from cosinfer.forward.standalone import ForwardModel
    from cosinfer.physics.slab import slab
    from cosinfer.physics.tortuosity import register_tortuosity
    from cosinfer.report import plots
    from cosinfer.results.loading import load
    from cosinfer.workflows.api import calibrate, compare, fit, numpyro_model, simulate

_HOMES = {
    "ForwardModel": "forward.standalone",
    "budget": "budgets.api",
    "calibrate": "workflows.api",
    "compare": "workflows.api",
    "design": "designs.api",
    "fit": "workflows.api",
    "load": "results.loading",
    "numpyro_model": "workflows.api",
    "plots": "report.plots",
    "read": "data.table",
    "register_model": "forward.definition",
    "register_tortuosity": "physics.tortuosity",
    "simulate": "workflows.api",
    "slab": "physics.slab",
}
__all__ = [
    "CosinferWarning",
    "ForwardModel",
    "InputError",
    "__version__",
    "budget",
    "calibrate",
    "compare",
    "design",
    "fit",
    "load",
    "numpyro_model",
    "plots",
    "read",
    "register_model",
    "register_tortuosity",
    "simulate",
    "slab",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'cosinfer' has no attribute '{name}'")
    module = importlib.import_module(f"cosinfer.{_HOMES[name]}")
    return module if name == "plots" else getattr(module, name)


def __dir__() -> list[str]:
    return __all__
