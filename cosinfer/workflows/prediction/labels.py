"""Which group and which series each row of new drivers belongs to. `group` is one for all rows."""

import pandas as pd

from cosinfer.posterior.experiment import Experiment


def group_labels(experiment: Experiment, group: str | None) -> pd.Series:
    """Of the conditions."""
    conditions = experiment.conditions
    if "group" in conditions and group is None:
        return conditions["group"].fillna("")
    return pd.Series(group or "", conditions.index)


def series_labels(experiment: Experiment, group: str | None) -> pd.Series:
    """Of the rows. One that is moved to another group leaves its series for that group's."""
    frame = experiment.frame
    if "series" not in frame:
        return pd.Series(group or "", frame.index)
    labels = frame["series"].fillna("")
    if group is None or ("group" not in frame and group != "new"):
        return labels
    return labels.where(frame.get("group", labels) == group, group)
