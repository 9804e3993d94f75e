"""What the user can say about how a night or a table is to be read. See `engine/options.py`."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from engine.options import Number, Option, Pairs, Switch, Texts


class _Roles(Pairs):
    def converted(self, given: object) -> dict[str, str] | None:
        pairs = super().converted(given)
        return pairs and {role.lower(): label for role, label in pairs.items()}


@dataclass(frozen=True)
class Options:
    """Of a night. A warehouse stores them under the fields' names."""

    channels: Mapping[str, str] = _Roles.declare(
        "The channel of a role: spo2, pulse, pleth, ecg or flow. The label none leaves one out.",
        name="channel",
        label="Channels and settings",
        metavar="ROLE=LABEL",
    )
    wake_start_s: float | None = Number.declare(
        "The second at which five minutes of rest begin, for wake HRV.",
        name="wake_start",
        label="Five minutes of rest for wake HRV start at (s)",
        metavar="S",
    )
    unsmoothed: bool = Switch.declare(
        "Most oximeters average the pulse over several seconds, which lowers the pulse response. Choose this only "
        "if you know that yours does not.",
        label="The pulse channel is not smoothed",
    )
    labels: Mapping[str, str] = Pairs.declare(
        "What a scoring's label or stage code means: apnoea, hypopnoea, arousal, wake, n1, n2, n3, rem, sleep, "
        "unscored or ignore.",
        name="label",
        label="Meanings of other labels or stage codes",
        metavar="THEIRS=OURS",
        at_last_sign=True,
    )
    on_pap: bool = Switch.declare("The recording was made under PAP treatment.", label="On PAP")

    def __post_init__(self) -> None:
        from engine.readers.scorings.labels import checked_labels  # it needs NumPy, and the command's help must not

        checked_labels(self.labels)  # a mistyped meaning is refused once, not for every night of a folder

    def as_json(self) -> str:
        """The same text for equal options, so that it can be both stored and compared."""
        return json.dumps(vars(self), sort_keys=True, default=dict)


@dataclass(frozen=True)
class TableOptions:
    """The arguments of `Mapping.with_options`, which checks them."""

    outcomes: tuple[str, ...] = Texts.declare(
        "Declare an outcome. Also unit=months and competing=VALUE; from=COLUMN,to=COLUMN in place of time.",
        name="declared_outcome",
        key="outcome",
        label="Outcomes",
        metavar="NAME:time=COLUMN,status=COLUMN,event=VALUE",
    )
    renames: tuple[str, ...] = Texts.declare(
        "Rename a column; THEIRS= drops it.", name="map", label="Read as", metavar="THEIRS=OURS"
    )
    recodes: tuple[str, ...] = Texts.declare(
        "Such as sex:1=male,2=female.", name="recode", label="Codes", metavar="COLUMN:CODE=VALUE,..."
    )
    missing_codes: tuple[str, ...] = Texts.declare(
        "A value that means missing in any column, such as 999.",
        name="missing_code",
        label="Codes for missing",
        metavar="VALUE",
    )
    where: tuple[str, ...] = Texts.declare(
        "Read only the rows that meet it, such as visit=1.",
        name="only_rows",
        key="where",
        label="Only rows where",
        metavar="CONDITION",
    )
    sheet: str | None = Option.declare("The sheet of a workbook.", label="Sheet", metavar="NAME")
    read_as: str | None = Option.declare(
        "For a row for each diagnosis, or each night of PAP use.",
        key="as",
        label="Each row is",
        metavar="diagnoses|pap-nights",
    )
    deaths_known_until: str | None = Option.declare(
        "If deaths come from a registry: the last day that it covers.", label="Deaths known until", metavar="YYYY-MM-DD"
    )
    dates: str | None = Option.declare(
        "When the dates do not show it.", label="Dates", metavar="day-first|month-first|from-1960"
    )
    decimal: str | None = Option.declare("When the numbers do not show it.", label="Decimal mark", metavar=".|,")
    encoding: str | None = Option.declare(
        "When the file is not Unicode and reads wrong.", label="Encoding", metavar="NAME"
    )
