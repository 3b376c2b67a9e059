"""A pandas DataFrame as the table that it would be saved as, so that one reader gives both the same meaning."""

import numpy as np
import pandas as pd

from parda.errors import InputError


def as_table(frame: pd.DataFrame, name: str) -> bytes:
    """CSV whose numbers read back exactly. An index counts as columns if it has names or holds times."""
    if isinstance(frame.columns, pd.MultiIndex):
        raise InputError(f"{name} has several levels of column names. Give each column one name.")
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    if frame.columns.empty:
        raise InputError(f"{name} has no columns. Give it time, longitude, latitude, depth, variable and value.")
    columns = {place: _plain(column) for place, (_, column) in enumerate(frame.items())}
    text = pd.DataFrame(columns).to_csv(index=False, header=list(map(str, frame.columns)), lineterminator="\n")
    return text.encode(errors="replace")


def _plain(column: pd.Series) -> pd.Series:
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(np.asarray(column))
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    if column.dtype.kind == "M":
        times = column.to_numpy()
        return pd.Series(np.where(np.isnat(times), "", np.datetime_as_string(times, "us", "UTC")))
    if column.dtype.kind in "OS" and pd.api.types.infer_dtype(column) == "bytes":
        return column.astype(object).str.decode("utf-8", errors="replace")
    if column.dtype.kind == "f":
        known = column.dropna()
        if ((known.abs() < 2**53) & (known == known.round())).all():  # one gap makes floats of platforms' numbers
            return column.astype("Int64")
    return column
