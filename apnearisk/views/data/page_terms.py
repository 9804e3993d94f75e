"""An import's messages name the command's options. On the page they name the controls that do the same."""

import re

_CONTROLS = {
    "outcome": "Outcomes",
    "recode": "Codes",
    "map": "Read as",
    "where": "Only rows where",
    "missing-code": "Codes for missing",
    "sheet": "Sheet",
    "as": "Each row is",
    "dates": "Dates",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "deaths-known-until": "Deaths known until",
    "cohort": "Into the cohort",
}
# An option's value is quoted, or holds a sign or a digit, or is one of a few words. A closing full stop is not its own.
_VALUE = (
    r'"[^"]*"|[^\s=]*=(?:\S*=\.\.\.|\.\.\.|\S*[^\s.,;])?|-?[\d.]*\d|[,.](?=\s|$)'
    "|day-first|month-first|from-1960|diagnoses|pap-nights"
)
_OPTION = re.compile(rf"(?P<give>\b[Gg]ive )?--(?P<name>{'|'.join(_CONTROLS)})\b(?: (?:{_VALUE}))?")


def in_page_terms(message: str) -> str:
    def control(match: re.Match[str]) -> str:
        verb = {"give ": "use ", "Give ": "Use "}.get(match["give"], "")
        return f"{verb}“{_CONTROLS[match['name']]}” above"

    message = re.sub(r" with [^;]*? in place of the dots, or nothing for missing", "", message)
    message = re.sub(r" In place of (UNIT|VALUE|COLUMN), put [^.]*\.", "", message)
    message = _OPTION.sub(control, message).replace("the command undo", "“Take back the last import”")
    return re.sub(r"(“[^”]+” above) or \1", r"\1", message)
