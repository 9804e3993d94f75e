"""What programs can be written against, as lines of text that a stored list can be held to."""

import inspect
from dataclasses import fields

import typer

import apnearisk
from apnearisk.cli import app


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        for place, parameter in enumerate(command.params):
            if parameter.param_type_name == "argument":
                yield f"command {name} argument {place + 1}"
                continue
            for flag in (*parameter.opts, *parameter.secondary_opts):
                yield f"command {name} {flag}" if parameter.is_flag else f"command {name} {flag} VALUE"
                if parameter.multiple:
                    yield f"command {name} {flag} VALUE, repeated"


def _arguments(name, function):
    yield f"python {name}()"
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        optional = "" if parameter.default is parameter.empty else "="
        yield f"python {name}({parameter.name}{optional})"
        if parameter.kind is not parameter.KEYWORD_ONLY:
            yield f"python {name}({parameter.name} at {place + 1})"


def _members(name, thing):
    for member, value in inspect.getmembers(type(thing)):
        if member.startswith("_"):
            continue
        if inspect.isfunction(value):
            yield from _arguments(f"{name}.{member}", getattr(thing, member))
        else:
            yield f"python {name}.{member}"


def python_names(cohort, night):
    yield from (f"python apnearisk.{name}" for name in apnearisk.__all__)
    yield from _arguments("score", apnearisk.score)
    yield from _arguments("load_cohort", apnearisk.load_cohort)
    yield from _members("cohort", cohort)
    yield from _members("result", cohort.flow())
    yield from _members("night", night)
    yield from (f"python night.{field.name}" for field in fields(night))


def holds(value, path):
    """Whether a JSON value has the keys of `path`, in which * stands for any key and [] for any item of a list."""
    if not path:
        return True
    key, *rest = path
    if key == "[]":
        return isinstance(value, list) and any(holds(item, rest) for item in value)
    if not isinstance(value, dict):
        return False
    if key == "*":
        return any(holds(item, rest) for item in value.values())
    return key in value and holds(value[key], rest)
