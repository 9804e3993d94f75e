"""Options and output that the commands share."""

import inspect
import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import wraps
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from apnearisk.request import kinds_taking
from engine import options
from engine.errors import ApneaRiskError

Db = Annotated[Path | None, Option(metavar="FILE", help="The warehouse. Default: one file for each user.")]
CohortName = Annotated[str | None, Option("--cohort", metavar="NAME", help="May be left out when there is one.")]
Json = Annotated[bool, Option("--json", help="Print one JSON value.")]
Channels = Annotated[
    list[str] | None,
    Option(
        "--channel", metavar="ROLE=LABEL", help="Roles: spo2, pulse, pleth, ecg, flow. The label none leaves one out."
    ),
]
Unsmoothed = Annotated[bool, Option("--unsmoothed", help="Declare that the pulse channel is not averaged.")]
Labels = Annotated[
    list[str] | None,
    Option(
        "--label",
        metavar="THEIRS=OURS",
        help="What a scoring's label or stage code means: apnoea, hypopnoea, arousal, wake, n1, n2, n3, rem, sleep, "
        "unscored or ignore.",
    ),
]
OnPap = Annotated[bool, Option("--on-pap", help="Declare that the recording was made under PAP treatment.")]
WakeStart = Annotated[float | None, Option(metavar="S", help="The second at which five minutes of rest begin.")]
Person = Annotated[list[str] | None, Option("--set", metavar="COLUMN=VALUE", help="What is known of the person.")]


def with_flags(*declaring: type) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Gives a command a flag for each declared option. Its `**keywords` are the checked values of those given."""
    declared = options.options_of(*declaring)

    def extended(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def run(**given: Any) -> None:
            for name, option in declared.items():
                typed = given.pop(name)
                if typed is True:
                    given[name] = True
                elif typed not in (None, False, []):
                    given[name] = option.parse(typed if option.repeats else [typed])
            command(**given)

        *own, _ = inspect.signature(command).parameters.values()
        parameters = [*own, *map(_flag, declared.values())]
        vars(run)["__signature__"] = inspect.Signature(parameters)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return extended


def _flag(option: options.Option) -> Parameter:
    about = f"For {kinds_taking(option)}. {option.help}" if option.kinds else option.help
    if option.default:
        about += f" Default: {', '.join(option.texts(option.default))}."
    is_switch = isinstance(option, options.Switch)
    flag = Option(option.flag, metavar=option.metavar or "|".join(option.choices) or None, help=about)
    typed = bool if is_switch else (list[str] if option.repeats else str) | None
    default = False if is_switch else None
    return Parameter(option.name, Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[typed, flag])


def pairs(texts: Sequence[str] | None, form: str, *, at_last_sign: bool = False) -> dict[str, str]:
    """Texts such as "age=61" as a dictionary. `form` shows the user what was expected."""
    found = {}
    for text in texts or ():
        if "=" not in text:
            raise ApneaRiskError(f"{text!r} is not of the form {form}.")
        name, _, value = text.rpartition("=") if at_last_sign else text.partition("=")
        found[name.strip()] = value.strip()
    return found


def roles(texts: Sequence[str] | None) -> dict[str, str]:
    return {role.lower(): label for role, label in pairs(texts, "ROLE=LABEL").items()}


def meanings(texts: Sequence[str] | None) -> dict[str, str]:
    """What --label gave. A label may itself hold "=", so the last one divides."""
    return pairs(texts, "THEIRS=OURS", at_last_sign=True)


def print_json(value: Any) -> None:
    print(json.dumps(value, allow_nan=False, indent=1))


def report(value: Any, text: str, *, as_json: bool) -> None:
    if as_json:
        print_json(value)
    else:
        print(text)


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None]]:
    """On standard error: a bar in a terminal, else a line at every twentieth part."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    if sys.stderr.isatty():
        with Progress(
            *Progress.get_default_columns(), MofNCompleteColumn(), console=Console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task(what, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    shown = -1

    def line(done: int, total: int) -> None:
        nonlocal shown
        part = 20 * done // total
        if part > shown:
            shown = part
            print(f"{what}: {done}/{total}", file=sys.stderr, flush=True)

    yield line
