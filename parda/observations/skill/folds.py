"""Which values are withheld together."""

from collections.abc import Collection

import numpy as np
import pandas as pd

BOX_DEGREES = 2


def platforms_of(table: pd.DataFrame) -> pd.Series:
    """Each value's platform. For values that have none, a box of longitude and latitude stands in."""
    names = table["platform"].astype(object)
    nameless = table[names == ""]
    box = (nameless["latitude"] + 90) // BOX_DEGREES * 1000 + nameless["longitude"] % 360 // BOX_DEGREES
    # Neighbouring boxes would be dealt out in stripes, so their names are scrambled.
    scrambled = pd.util.hash_array(box.to_numpy(np.int64)).astype(str)
    return names.mask(names == "", "box " + pd.Series(scrambled, nameless.index, object))


def deal(table: pd.DataFrame, folds: int, sources: Collection[int]) -> np.ndarray:
    """Each value's fold, from 1; or 0 if it is in every analysis or in none.

    The platforms of these sources are dealt out like cards, in the order of source and name. One that is in several
    sources is withheld from all at once.
    """
    chosen = table[table["is_given"] & table["source"].isin(sources)]
    names = chosen[["source", "platform"]].drop_duplicates().sort_values(["source", "platform"])["platform"].unique()
    places = pd.Index(names if folds else []).get_indexer(table["platform"])
    return np.where((places >= 0) & table["is_given"], 1 + places % max(folds, 1), 0)
