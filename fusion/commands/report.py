"""`rdz report`."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from zoneinfo import ZoneInfo

import yaml

from fusion.commands.time_range import Since, Until, time_range
from fusion.record.schema import path_of, reading
from fusion.report.figures import figures
from fusion.report.history import History, recorded_timezone
from fusion.report.page import render
from fusion.report.summary import simulation_notice, verdict
from rdz.errors import InputError
from rdz.files import refuse_to_overwrite, replacing
from rdz.messages import format_time
from rdz.terminal import JsonFlag, print_json
from rdz.zone.document import Document
from rdz.zone.excerpt import Excerpt
from rdz.zone.loading import load_zone, zone_of
from rdz.zone.values import Zone

_ANY_ZONE = """
version: 1
broker: mqtt://unused.invalid
channel: {center_hz: 915 MHz, sample_rate_hz: 2.048 MHz}
boundary: {center: [0, 0], radius_m: 1}
transmitters: {any: {position: [0, 0], power_dbm: 0}}
"""


def report(
    zone: Path,
    /,
    *,
    out: Path = Path("report.html"),
    since: Since = None,
    until: Until = None,
    database: Path | None = None,
    json: JsonFlag = False,
) -> None:
    """Write a compliance report: what was protected, the verdict, the coverage, incidents and the action taken.

    Example: `rdz report zone.yaml --since 2026-01-01 --until 2026-02-01 --out january.html`

    Parameters
    ----------
    zone
        The zone file. It only says where the record is: the report is made from the record alone.
    out
        The page to write.
    database
        Fusion's record. By default the one in the zone's state folder.
    """
    home = _home_of_the_record(zone, needs_path=database is None)
    refuse_to_overwrite(out, zone, database or path_of(home))
    with reading(home, database) as record:
        home = replace(home, timezone=recorded_timezone(record) or home.timezone)
        history = History(record, *time_range(home, record, "estimates", since, until), home.name)
    with replacing(out) as scratch:
        scratch.write_text(render(history, ZoneInfo(home.timezone)), encoding="utf-8")
    span = {"since": format_time(history.start_s), "until": format_time(history.end_s)}
    if json:
        print_json({"out": str(out), **span, **figures(history)})
    elif out.is_file():
        result = verdict(history)
        print(f"Wrote {out}, from {span['since']} to {span['until']}.")
        print(*filter(None, (simulation_notice(history), result.headline, result.text)), sep="\n")


def _home_of_the_record(path: Path, needs_path: bool) -> Zone:
    """A zone with the file's name, state folder and time zone. A fault elsewhere in the file must not hide the past."""

    def with_keys(*keys: str) -> Zone:
        given = {key: value for key in keys if (value := Excerpt(path).value(key)) is not None}
        named = given if "name" in keys else given | {"name": "unnamed"}
        return zone_of(Document(path, text=_ANY_ZONE + yaml.safe_dump(named)))

    located = ("name", "state_dir") if needs_path else ()
    for keys in ((*located, "timezone"), located):
        with suppress(InputError):
            return with_keys(*keys)
    # This raises, with the file's own line numbers.
    return load_zone(path)
