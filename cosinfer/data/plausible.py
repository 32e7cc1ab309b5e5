"""Values that no soil has, and the slip that most likely made them."""

import numpy as np
import pandas as pd

from cosinfer.base.errors import InputError, count, listing
from cosinfer.data import units
from cosinfer.data.roles import Role
from cosinfer.data.sheet import Sheet
from cosinfer.data.vocabulary import Column, split_unit

# For each of our units: what else the numbers may be in.
_SLIPS = {
    "degC": (("K", "kelvin"), ("degC", "°C"), ("degF", "°F")),
    "m3 m-3": (("%", "percent"),),
    "g g-1": (("%", "percent"),),
    "1": (("%", "percent"),),
    "Pa": (("hPa", "hPa"), ("kPa", "kPa"), ("atm", "atmospheres"), ("Pa", "Pa")),
    "g cm-3": (("kg m-3", "kg m-3"),),
    "m s-1": (("mm s-1", "mm s-1"),),
}
_FACTORS = [
    10.0**power * per for power in range(-6, 7) for per in (1, 3.6, 1 / 3.6, 6, 1 / 6, 8.64, 1 / 8.64)
]


def _remap(sheet: Sheet, name: str, role: Role, unit: str) -> str:
    return f"--column '{name}={split_unit(sheet.headers[role.positions[0]])[0]} [{unit}]'"


def check_marks(sheet: Sheet, position: int, raw: pd.Series) -> None:
    """Refuse a far-off value that repeats, or that is -9999 in another unit. Warn of other far ones."""
    distinct = np.abs(raw.dropna().unique())
    if len(distinct) < 5:
        return
    typical = np.quantile(distinct, 0.75)
    far = raw[raw.abs() > 30 * typical]
    for value, times in far.value_counts().head(20).items():
        converted = np.isclose(-9999 * np.array(_FACTORS), value, rtol=2e-4, atol=0).any()
        alone = not ((distinct > abs(value) / 3) & (distinct < abs(value))).any()
        if alone and (converted or (times >= 3 and value < 0)):
            raise InputError(
                f"{sheet.cell(position, far.index[far == value][0])} occurs {count(times, 'time')}, "
                "far from all other "
                "values. It looks like a missing-value mark such as -9999 that went through a unit "
                "conversion. "
                f"Name it: --missing={value:.10g}."
            )


def warn_of_outliers(sheet: Sheet, position: int, raw: pd.Series) -> None:
    size = raw.abs().dropna()
    if len(size) >= 5 and len(far := size.index[size > 30 * size.quantile(0.75)]) and size.quantile(0.75) > 0:
        sheet.warnings.append(
            f"{sheet.cell(position, far[0])} is over 30 times the usual size ({count(len(far))}: "
            f"{listing(far, 5)}). "
            "Such rows are used. If they are faults, leave them out with --filter, or use --noise student."
        )


def check_bounds(
    sheet: Sheet, name: str, role: Role, known: Column, raw: pd.Series, values: pd.Series
) -> None:
    """Refuse impossible values, and possible ones that a usual slip explains better."""
    position, (low, high) = role.positions[0], known.bounds
    if (bad := (values < low) | (values > high)).any():
        remedy = (
            f"Correct it, name it with --missing={raw[bad].iloc[0]:.10g}, or leave such rows out with "
            f"--filter '{name} {f'>= {low:g}' if values[bad].iloc[0] < low else f'<= {high:g}'}'."
        )
        for unit, word in _SLIPS.get(known.unit, ()) if bad.sum() > values.count() / 3 else ():
            if units.convert(raw.dropna(), unit, known.unit).between(low, high).all():
                remedy = f"The column looks like {word}. If so: {_remap(sheet, name, role, unit)}."
                break
        raise InputError(
            f"{sheet.cell(position, bad.idxmax())} gives {name} = {values[bad].iloc[0]:g} "
            f"{known.unit}, outside "
            f"{low:g} to {high:g} ({count(bad.sum())} like it). {remedy}"
        )
    largest = raw.max()
    slip = None
    if "%" in (role.unit or "") and 0 < largest <= 1 and name != "ice_fraction":
        slip = "is in percent but never exceeds 1, so it looks like a fraction", "1"
    elif known.unit == "ppt" and 0 < values.max() < 5 and not (known.difference or name.endswith("_sd")):
        slip = "never reaches 5 ppt, so it looks like ppb or ppm", "ppb"
    elif name == "depth" and role.unit == "m" and raw.min() >= 2 and np.isfinite(largest):
        sheet.warnings.append(
            f"{sheet.cell(position, raw.idxmin())} is in metres. If it is in cm, say so: "
            f"{_remap(sheet, name, role, 'cm')}."
        )
    elif known.unit == "degC" and not role.stated and values.median() > 50:
        sheet.warnings.append(
            f"{sheet.cell(position, raw.idxmax())} is very hot for °C. If it is in °F, say so: "
            f"{_remap(sheet, name, role, 'degF')}."
        )
    if slip and not role.stated:
        raise InputError(
            f"{sheet.cell(position, raw.idxmax())}: the column {slip[0]}. If so: "
            f"{_remap(sheet, name, role, slip[1])}. "
            f"If it is right as it stands: {_remap(sheet, name, role, role.unit or known.unit)}."
        )
