"""The fixed files of a bundle: the scripts that fit an analysis again, and the text that explains them."""

from importlib.resources import files


def template(name: str) -> str:
    return (files(__name__) / name).read_text("utf-8")
