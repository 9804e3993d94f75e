"""Numbers such as 999 that stand for "missing": those that the user declares, and those that only look so."""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.errors import listed
from engine.findings import Use
from engine.readers.text import number
from engine.tables.cells import coded_as_missing
from engine.tables.column_kinds import Field
from engine.tables.mapping import Mapping
from engine.tables.problems import Problems, give

_NEVER_MEASURED = (-9, -99, -999, -9999, -88, -888)
_USUAL_CODES = (*_NEVER_MEASURED, -1, -7, -8, 9, 77, 88, 99, 777, 888, 997, 998, 999, 8888, 9999, 99999, 99.9, 999.9)
_PILE = 3  # a code is a pile if it is this many times as frequent as the values that it is compared with


def without_declared_codes(field: Field, mapping: Mapping, problems: Problems) -> Field:
    """For a length of follow-up. 999 days is a possible time, so it is missing only if it stands out from the rest."""
    cells = field.cells
    declared = coded_as_missing(cells, mapping)
    if not declared:
        return field
    counts = pd.Series(list(cells.counts.values()), [number(text) for text in cells.counts], float)
    counts = counts[counts.index.notna()].groupby(level=0).sum()
    possible = []
    for text in declared:
        code = number(text)
        if code is not None and code >= 0 and not _stands_out(code, counts):
            possible.append(text)
    remedy = give("recode", f"{cells.name}:{''.join(possible[:1])}=")
    what = "{codes} was kept, being a usual length of follow-up; if it means missing, {give}."
    problems.warn(cells.rows_with(possible), cells.heading, "code_kept", what, codes=listed(possible), give=remedy)
    return replace(field, cells=cells.without(set(declared) - set(possible)))


def notice_likely_codes(frame: pd.DataFrame, problems: Problems) -> None:
    found = []
    for name, column in frame.items():
        if column.dtype.kind == "f" and np.isin(column.to_numpy(), _USUAL_CODES).any():
            counts = column.value_counts()
            present = [code for code in _USUAL_CODES if code in counts.index]
            found += [(name, code, counts[code]) for code in present if _stands_out(code, counts)]
    if found:
        places = [f"{code:g} in {name} ({count:,})" for name, code, count in found]
        name, code, _ = found[0]
        what = "These look like codes for missing, but are kept as numbers: {places}. If they are, {give} for all "
        what += "columns, or {recode} for one."
        for_all, for_one = give("missing_code", f"{code:g}"), Use("recode", f"{name}:{code:g}=")
        problems.add("likely_codes", what, places=listed(places), give=for_all, recode=for_one)


def _stands_out(code: float, counts: pd.Series) -> bool:
    """Whether the code lies far from the column's other values, or is far more frequent. `counts` is by value."""
    beyond = counts.index <= code if code < 0 else counts.index >= code
    rest = counts[~(counts.index.isin((code, *_USUAL_CODES)) & beyond) & ~counts.index.isin(_NEVER_MEASURED)]
    rest = rest.sort_index()
    if rest.empty:
        return code in _NEVER_MEASURED
    lowest, highest = rest.index[0], rest.index[-1]
    if code < 0:
        return bool(code < lowest and (code in _NEVER_MEASURED or (lowest >= 0 and len(rest) > 2)))
    if code > highest:
        is_far = len(rest) > 1 and code - highest > 0.75 * (highest - lowest) and code > 1.5 * highest
        return bool(is_far or (len(rest) > 10 and counts[code] > _PILE * rest.iloc[-5:].max()))
    return bool(code >= 99 and counts[code] > _PILE * rest.max() and len(rest) > 10)
