"""Run a subcommand, and turn whatever goes wrong into a plain message and an exit status."""

import sys
import warnings
from functools import cache

from cyclopts import App, CycloptsError, Parameter, UnusedCliTokensError

import coexposure as cx
from coexposure.cli.compile import compile
from coexposure.cli.demo import demo
from coexposure.cli.describe import describe
from coexposure.cli.fit import fit
from coexposure.cli.output import UnfinishedError, guarded_streams, tell
from coexposure.cli.predict import predict
from coexposure.cli.report import report
from coexposure.cli.scan import scan
from coexposure.cli.simulate import simulate
from coexposure.cli.values import stray_words
from coexposure.errors import CoexposureWarning, InputError

_BAD_INPUT = 2
_UNFINISHED = 3
_INTERRUPTED = 130
_BROKEN_PIPE = 141


@guarded_streams()
def run(arguments: list[str]) -> int:
    """Run the subcommand that these arguments name, and return its status."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CoexposureWarning)
            tell_once = cache(tell)  # Two processes may each compute the table that warns.
            warnings.showwarning = lambda message, *_, **__: tell_once(f"Warning: {message}")
            _dispatch(arguments)
        sys.stdout.flush()
    except (InputError, CycloptsError) as error:
        tell(f"Error: {error}")
        return _BAD_INPUT
    except UnfinishedError as error:
        tell(f"Error: {error}")
        return _UNFINISHED
    except MemoryError:
        tell("Error: There is not enough memory. Use fewer draws, chains, exposures or rows.")
        return _BAD_INPUT
    except KeyboardInterrupt:
        tell("Interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:  # The reader has gone, as `head` does.
        return _BROKEN_PIPE
    return 0


def _dispatch(arguments: list[str]) -> None:
    app = App(
        name="coexposure",
        help=cx.__doc__,
        help_format="markdown",
        version=lambda: cx.__version__,
        default_parameter=Parameter(negative=()),
    )
    for subcommand in (demo, describe, fit, report, predict, scan, simulate, compile):
        app.command(subcommand)
    try:
        command, bound, _ = app.parse_args(arguments, print_error=False, exit_on_error=False)
    except UnusedCliTokensError as error:
        raise stray_words(error.unused_tokens or ()) from None
    command(*bound.args, **bound.kwargs)
