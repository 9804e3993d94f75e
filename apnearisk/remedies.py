"""How a finding names an option: the command by its flag, Python by its keyword, the page by its control."""

from collections.abc import Mapping

from apnearisk.request import OPTIONS
from engine.errors import ApneaRiskError
from engine.findings import Finding, Spelling, Use, as_keyword
from engine.options import options_of
from engine.readers.options import Options, TableOptions

Message = str | Finding | ApneaRiskError

_DECLARED = OPTIONS | options_of(Options, TableOptions)
LABELS = {name: option.label for name, option in _DECLARED.items()}
LABELS["wake_start"] = LABELS["channel"]  # its own control is out of sight, under that button
LABELS |= {"cohort": "Into the cohort", "subject_pattern": "Subject pattern"}


def flag_of(option: str) -> str:
    return _DECLARED[option].flag if option in _DECLARED else "--" + option.replace("_", "-")


def as_flag(use: Use) -> str:
    """As it can be pasted into a shell."""
    flag = flag_of(use.option)
    if use.value is None or use.value is True:
        return flag
    texts = [f"{key}={value}" for key, value in use.value.items()] if isinstance(use.value, Mapping) else [use.value]
    return " ".join(f"{flag} {_quoted(str(text))}" for text in texts)


def _quoted(text: str) -> str:
    return text if all(character.isalnum() or character in "_-:=,./" for character in text) else f'"{text}"'


def as_control(use: Use) -> str:
    """An option that no page offers is named as the command's."""
    label = LABELS.get(use.option)
    return f"“{label}”" if label else as_flag(use)


def as_data_control(use: Use) -> str:
    """The Data page cannot choose a night's channels or its rest, as the card's page can."""
    return as_flag(use) if use.option in ("channel", "wake_start") else as_control(use)


def worded(message: Message, spell: Spelling) -> str:
    if isinstance(message, str):
        return message
    return (message.finding if isinstance(message, ApneaRiskError) else message).worded(spell)


def for_command(message: Message) -> str:
    return worded(message, as_flag)


def for_python(message: Message) -> str:
    return worded(message, as_keyword)


def for_page(message: Message) -> str:
    return worded(message, as_control)
