"""Calendar dates in their usual spellings."""

import re
from datetime import date, timedelta

from engine.readers.text import words

# English, Dutch, French, German, Italian, Portuguese and Spanish
_MONTHS = [
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
]  # fmt: skip
_TIME_OF_DAY = re.compile(r"[T ,]+\d{1,2}:\d\d.*$")
_EXCEL_EPOCH = date(1899, 12, 30)
_EXCEL_DAYS = (10_000, 80_000)  # 1927 to 2119; a bare year is no day number


def parse_date(text: str, *, day_first: bool) -> date | None:
    """The date, or None. `day_first` matters only where the spelling leaves it open."""
    text = _TIME_OF_DAY.sub("", text.strip())
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        days = int(text[:5])
        return _EXCEL_EPOCH + timedelta(days) if _EXCEL_DAYS[0] <= days <= _EXCEL_DAYS[1] else None
    if re.fullmatch(r"(19|20)\d{6}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    figures = re.findall(r"[0-9]+", text)
    named = _named_months(text) if len(figures) == 2 else []
    if named:
        month = str(named[-1])
        day, year = figures[::-1] if len(figures[0]) == 4 else figures
    elif len(figures) == 3 and len(figures[0]) == 4:
        year, month, day = figures
    elif len(figures) == 3:
        day, month, year = figures if day_first else (figures[1], figures[0], figures[2])
    else:
        return None
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    full_year = int(year)
    if len(year) == 2:
        full_year += 2000 if 2000 + full_year <= date.today().year + 1 else 1900
    try:
        return date(full_year, int(month), int(day)) if 1800 <= full_year <= 2200 else None
    except ValueError:
        return None


def _named_months(text: str) -> list[int]:
    return [
        month for word in re.findall(r"[a-z]{3,}", words(text))
        for month, names in enumerate(_MONTHS, 1) if re.match(names, word)
    ]  # fmt: skip
