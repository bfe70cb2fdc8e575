"""`rdz export`."""

import logging
from itertools import chain
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter, validators

from fusion.commands.time_range import Since, Until, time_range
from fusion.record.export import Export
from fusion.record.schema import path_of, reading
from rdz.errors import InputError
from rdz.files import refuse_to_overwrite
from rdz.tables import MAX_ROWS, write_table
from rdz.terminal import JsonFlag, print_json
from rdz.zone.loading import load_zone

log = logging.getLogger(__name__)


def export(
    zone: Path,
    /,
    *,
    out: Path,
    since: Since = None,
    until: Until = None,
    every_s: Annotated[float, Parameter(validator=validators.Number(gte=0))] = 0.0,
    unit: Literal["dBm", "dBFS"] = "dBm",
    database: Path | None = None,
    json: JsonFlag = False,
) -> None:
    """Write stored readings as a survey that `rdz predict` reads. Its powers are those of the pilots.

    Example: `rdz export zone.yaml --out readings.csv --since 2026-01-05 --every-s 60`

    Parameters
    ----------
    zone
        The zone file.
    out
        The CSV to write.
    every_s
        Keep at most one report of each sensor in this time.
    unit
        Only readings in this unit are written, since a survey cannot mix them.
    database
        Fusion's record. By default the one in the zone's state folder.
    """
    loaded = load_zone(zone)
    refuse_to_overwrite(out, zone, database or path_of(loaded))
    with reading(loaded, database) as record:
        survey = Export(record, unit, every_s)
        rows = survey.rows(*time_range(loaded, record, "readings", since, until))
        if (first := next(rows, None)) is None:
            raise InputError(
                f"the record has no reading in {unit} of a pilot in that range. Try another range or --unit."
            )
        write_table(out, survey.header, chain([first], rows))
    counts = survey.counts
    if counts["other_unit"]:
        log.warning("left out %d reports that are not in %s", counts["other_unit"], unit)
    if counts["rows"] > MAX_ROWS:
        log.warning("a survey may have %d rows. For `rdz predict`, export again with --every-s.", MAX_ROWS)
    if json:
        print_json({"out": str(out), **{key: counts[key] for key in ("rows", "other_unit", "not_sending")}})
    elif out.is_file():
        print(f"Wrote {counts['rows']:,} rows to {out}.")
