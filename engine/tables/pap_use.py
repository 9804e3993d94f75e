"""PAP use over time, as summarised from a provider's nightly export."""

from dataclasses import dataclass

from engine.arrays import Floats

PERIOD_DAYS = 91  # three months


@dataclass(frozen=True)
class PapUse:
    """Hours of use a night. Each array has a row for each subject, and is NaN after that subject's last night.

    A night without a record, between a subject's first and last, counts as 0 hours.
    """

    subject_ids: list[str]
    first_day: Floats  # the first night, in days since 1970
    last_day: Floats  # the last night on record
    first_nights: Floats  # column n is the night first_day + n, for the first PERIOD_DAYS nights
    periods: Floats  # column k is the mean of the PERIOD_DAYS nights from first_day + k * PERIOD_DAYS
