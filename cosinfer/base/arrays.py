"""The names of array types. JAX is named here, and imported only by the type checker."""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import jax

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]
Labels: TypeAlias = NDArray[np.str_]

# A number, or an array of NumPy or JAX: what plain arithmetic takes and gives.
Numeric: TypeAlias = "float | Floats | jax.Array"
# Drivers and parameters by name, in the units of the table's columns.
Values: TypeAlias = "dict[str, Numeric]"
# Draws by the variable's name, with the draws along the first axes.
Draws: TypeAlias = dict[str, Floats]
