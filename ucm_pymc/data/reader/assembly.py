"""Gather the series of all tables in one frame."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np
import pandas as pd

from ucm_pymc.data.reader.names import choose_names, make_unique
from ucm_pymc.data.reader.periods import LETTERS
from ucm_pymc.data.reader.sources import check_cells
from ucm_pymc.data.reader.tables import Series, Table


class _Named(NamedTuple):
    """A table's series under their names, and the text that is true of all of them."""

    sheet: str
    names: list[str]
    about: list[str]
    series: list[Series]


def assemble(tables: list[Table], unit: int) -> pd.DataFrame:
    """Return the series, all of one frequency, on an index without gaps."""
    named: list[_Named] = []
    for table in map(_name, tables):
        if named and _continues(named[-1], table):
            pairs = zip(named[-1].series, table.series, strict=True)
            named[-1] = named[-1]._replace(series=[_append(*pair) for pair in pairs])
        else:
            named.append(table)
    series = [one for table in named for one in table.series]
    first = min(int(one.ordinals.min()) for one in series)
    length = max(int(one.ordinals.max()) for one in series) - first + 1
    check_cells(length * len(series))
    values = np.full((length, len(series)), np.nan)
    for column, one in enumerate(series):
        seen = ~np.isnan(one.values)
        values[one.ordinals[seen] - first, column] = one.values[seen]
    index = pd.PeriodIndex.from_ordinals(first + np.arange(length), freq=LETTERS[unit], name="time")
    return pd.DataFrame(values, index, make_unique(_qualified(named)))


def _name(table: Table) -> _Named:
    positions = [series.position for series in table.series] + table.left_out
    levels = [level._replace(texts=[level.texts[i] for i in positions]) for level in table.levels]
    constant = [level.texts[0] for level in levels if len(set(level.texts)) == 1]
    about = [text for text in dict.fromkeys(table.titles + constant) if text]
    names = choose_names(levels, len(positions), table.across)[: len(table.series)]
    return _Named(table.sheet, names, about, table.series)


def _continues(before: _Named, table: _Named) -> bool:
    """Tell whether a table only repeats the last one's header over further periods."""
    if (before.sheet, before.names) != (table.sheet, table.names):
        return False
    pairs = zip(before.series, table.series, strict=True)
    overlap = any(np.isin(one.ordinals, other.ordinals).any() for one, other in pairs)
    return not overlap and set(table.about) <= set(before.about)


def _append(one: Series, other: Series) -> Series:
    ordinals = np.concatenate([one.ordinals, other.ordinals])
    return one._replace(ordinals=ordinals, values=np.concatenate([one.values, other.values]))


def _qualified(tables: list[_Named]) -> list[str]:
    """Return all names, led by the sheet or the title where tables share names."""
    tally = Counter(name for table in tables for name in set(table.names))
    alike = [any(tally[name] > 1 for name in table.names) for table in tables]
    rivals = [table for table, shares in zip(tables, alike, strict=True) if shares]
    sheets = Counter(table.sheet for table in rivals)
    shared = Counter(text for table in rivals for text in table.about)
    names = []
    for table, shares in zip(tables, alike, strict=True):
        lead = table.sheet if sheets[table.sheet] == 1 else ""
        own = [t for t in table.about if shared[t] < len(rivals) and t not in table.names]
        if own and (not lead or re.fullmatch(r"[A-Za-z]+ ?[0-9]+", lead)):
            lead = "; ".join(own[-3:])
        names += [f"{lead}; {name}" if shares and lead else name for name in table.names]
    return names
