"""The public functions spell out their keywords for editors, and hand them on as one mapping."""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from cosinfer.posterior.model_file import Given

Texts: TypeAlias = str | Sequence[str]  # one or several


def keywords(arguments: Mapping[str, object], but: Collection[str]) -> Given:
    """Those of a function's `locals()` that were given, with its `**values` among them."""
    given = {name: value for name, value in arguments.items() if name not in but and value is not None}
    values = given.pop("values", {})
    assert isinstance(values, dict)
    return given | values
