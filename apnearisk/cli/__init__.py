"""The `apnearisk` command. Each command imports its work only when it runs, so that --help is instant."""

import atexit
import gc
import io
import os
import sys

import typer

from apnearisk.cli import data, loading, score, serve
from apnearisk.remedies import for_command
from engine.cores import ONE_THREAD_ENVIRONMENT
from engine.errors import ApneaRiskError

app = typer.Typer(
    help="Sleep apnoea biomarkers of cardiovascular risk. For research; not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    serve.demo,
    serve.serve,
    score.score,
    score.cards,
    loading.ingest,
    loading.import_,
    loading.undo,
    data.export,
    data.backup,
    data.analyze,
    data.plan,
    data.cohorts,
    data.delete,
):
    app.command(command.__name__.rstrip("_"))(command)


def main() -> None:
    os.environ.update(ONE_THREAD_ENVIRONMENT)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no Δ
    atexit.register(gc.freeze)  # spares a last sweep over all that SciPy has loaded
    try:
        app(prog_name="apnearisk")
    except ApneaRiskError as error:
        sys.exit(f"Error: {for_command(error)}")
    except OSError as error:
        sys.exit(f"Error: {error.filename or 'a file'} cannot be used: {error.strerror or error}.")
