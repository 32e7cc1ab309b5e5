"""Whether a table counts uptake the other way round."""

import pandas as pd

from cosinfer.base.findings import Finding

SIGN = "data.sign"


def reversed_flux(readings: pd.DataFrame, observed: str) -> list[Finding]:
    """Soil takes up more as the air holds more, so a flux that rises with it has the wrong sign."""
    flux, rising = readings[observed], 0.0
    if "mixing_ratio" in readings and readings["mixing_ratio"].nunique() > 1 and flux.nunique() > 1:
        rising = readings["mixing_ratio"].rank().corr(flux.rank()) * (len(flux) - 1) ** 0.5  # in sds
    if rising > 3 and flux.median() > 0:
        message = (
            "The sign of the flux looks reversed: it rises with the mixing ratio, but emission is "
            "positive here."
        )
    elif rising > -2 and (flux > 0).mean() > 0.75:
        message = (
            "Check the sign of the flux: most values are positive, which here means that the soil emits."
        )
    else:
        return []
    remedy = "If the file counts uptake as positive, add --uptake-positive."
    return [Finding(SIGN, message, remedy, observed, "caution")]
