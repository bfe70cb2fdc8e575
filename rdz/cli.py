"""The `rdz` command: a table of subcommands, each loaded only when it is run."""

import logging
import sys
from importlib.metadata import version

from cyclopts import App, CycloptsError, Parameter

from rdz.errors import InputError

COMMANDS = {
    "demo": ("sim_backend.demo:demo", "Run the whole system on a simulated zone."),
    "init": ("rdz.zone.commands:init", "Write a commented zone file."),
    "check": ("rdz.zone.commands:check", "Validate a zone file."),
    "node": ("node.commands.run:node", "Run a sensor."),
    "fusion": ("fusion.commands.run:fusion", "Run the fusion daemon."),
    "measure": ("node.commands.measure:measure", "Measure each pilot's power in a recording."),
    "predict": ("fusion.commands.predict:predict", "Fit a survey, and predict the power at other places."),
}


def main(arguments: list[str] | None = None) -> None:
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(message)s")
    app = App(
        name="rdz",
        help="Measure and predict what leaks out of a Radio Dynamic Zone.\n\nExample: `rdz demo --epochs 3`",
        version=version("rdz-sensing"),
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for order, (name, (target, summary)) in enumerate(COMMANDS.items()):
        app.command(target, name=name, help=summary, sort_key=order)
    try:
        app(arguments, exit_on_error=False, print_error=False)
    except (InputError, CycloptsError) as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)
