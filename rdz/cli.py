"""The `rdz` command: a table of subcommands, each loaded only when it is run."""

import io
import logging
import os
import re
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from rdz.errors import InputError, StartError
from rdz.logs import print_error, start_logging

COMMANDS = {
    "demo": ("sim_backend.demo.command:demo", "Run the whole system on a simulated zone."),
    "init": ("rdz.zone.commands:init", "Write a commented zone file."),
    "check": ("fusion.commands.check:check", "Validate a zone file, and say what each limit will rest on."),
    "plan": ("fusion.commands.plan:plan", "Say how many sensors a zone needs, and where."),
    "profile": ("fusion.commands.profile:profile", "Draw the path over the terrain to each receiver."),
    "simulate": ("sim_backend.scenarios.command:simulate", "Test a zone against scenarios, for CI."),
    "broker": ("rdz.broker.command:broker", "Write a secured Mosquitto's configuration and credentials."),
    "node": ("node.commands.run:node", "Run a sensor."),
    "fusion": ("fusion.commands.run:fusion", "Run the fusion daemon."),
    "dashboard": ("fusion.dashboard.command:dashboard", "Serve the live web page."),
    "beacon": ("node.commands.beacon:beacon", "Send a transmitter's pilot, and obey its permits."),
    "reload": ("rdz.reloading:reload", "Make a running daemon read its zone file again."),
    "guard": ("rdz.permits.guard:guard", "Run your own transmitter only while it is permitted."),
    "stop": ("rdz.permits.orders:stop", "Stop one transmitter or all."),
    "release": ("rdz.permits.orders:release", "Lift a stop."),
    "accept": ("rdz.permits.acceptance:accept", "Take changed links as the new normal."),
    "wait": ("rdz.wait:wait", "Wait until a running zone is in a given state."),
    "allowance": ("fusion.commands.allowance:allowance", "Say how much may be radiated from a place."),
    "export": ("fusion.commands.export:export", "Write stored readings as a survey."),
    "report": ("fusion.commands.report:report", "Write a compliance report."),
    "doctor": ("node.commands.doctor:doctor", "Check a sensor's set-up."),
    "calibrate": ("node.commands.calibrate:calibrate", "Find what turns a sensor's dBFS into dBm."),
    "emulate": ("sim_backend.emulators.command:emulate", "Stand in for a Pluto or an RTL-SDR."),
    "measure": ("node.commands.measure:measure", "Measure each pilot's power in a recording."),
    "pilot": ("node.commands.pilot:pilot", "Export a transmitter's pilot as SigMF or raw samples."),
    "map": ("fusion.commands.map:map_survey", "Map a survey as PNG, GeoTIFF or GeoJSON."),
    "validate": ("fusion.commands.validate:validate", "Cross-validate the three methods on a survey."),
    "predict": ("fusion.commands.predict:predict", "Fit a survey, and predict the power at other places."),
    "locate": ("fusion.commands.locate:locate", "Find where emitters are, from the power that sensors hear."),
    "reproduce": ("sim_backend.reproduce.command:reproduce", "Run the paper's experiments."),
    "schemas": ("rdz.schemas:schemas", "Print the JSON Schemas of the MQTT messages."),
}
_ROLES = {"stop": "operator", "release": "operator", "accept": "operator", "wait": "dashboard", "doctor": "node-{id}"}
"""Commands that are typed by hand look for their role's credentials beside the zone file, if they are given none."""


def app_for(arguments: list[str]) -> App:
    app = App(
        name="rdz",
        help="Measure and predict what leaks out of a Radio Dynamic Zone.\n\nExample: `rdz demo --epochs 3`",
        version=version("rdz-sensing"),
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for order, (name, (target, summary)) in enumerate(COMMANDS.items()):
        # The summary spares `rdz --help` from loading every command. The one that is run has its own, longer help.
        app.command(target, name=name, help=None if name in arguments[:1] else summary, sort_key=order)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal that cannot show an id is no reason to lose the result.
        sys.stdout.reconfigure(errors="backslashreplace")
    start_logging()
    for package in ("rdz", "node", "fusion", "sim_backend"):
        logging.getLogger(package).setLevel(logging.INFO)
    try:
        _run(arguments)
    except (InputError, CycloptsError) as error:
        print_error(error)
        # The units do not restart after EX_CONFIG. They do after any other fault, such as a port that is in use.
        is_lasting = isinstance(error, StartError | CycloptsError)
        sys.exit(os.EX_CONFIG if is_lasting and os.environ.get("NOTIFY_SOCKET") else 2)
    except PermissionError as error:
        print_error(f"{error.filename or 'rdz'}: {error.strerror}. Check its permissions, or use sudo.")
        sys.exit(2)
    except KeyboardInterrupt:
        sys.exit(130)


def _run(arguments: list[str]) -> None:
    command, bound, _ = app_for(arguments).parse_args(arguments, exit_on_error=False, print_error=False)
    if isinstance(bound.arguments.get("id"), str):
        bound.arguments["id"] = _unescaped(bound.arguments["id"])
    if folder := _credentials_beside_zone(arguments[0] if arguments else "", bound.arguments):
        # Imported here, since it brings the MQTT client, which `rdz --help` can do without.
        from rdz.mqtt.credentials import falling_back_on

        with falling_back_on(folder):
            command(*bound.args, **bound.kwargs)
    else:
        command(*bound.args, **bound.kwargs)


def _credentials_beside_zone(name: str, given: dict[str, Any]) -> Path | None:
    if name not in _ROLES or not isinstance(zone := given.get("zone"), Path):
        return None
    return zone.parent / "credentials" / _ROLES[name].format(id=given.get("id"))


def _unescaped(instance: str) -> str:
    r"""An id from a unit's name, where `école` is `\xc3\xa9cole`. systemd's own %I would turn a dash into a slash."""
    escape = re.compile(rb"\\x([0-9a-fA-F]{2})")
    return os.fsdecode(escape.sub(lambda found: bytes([int(found[1], 16)]), os.fsencode(instance)))
