"""A zone that holds one transmitter's radio and little else, so that it can be muted whatever the zone file's state."""

import difflib
from contextlib import suppress
from dataclasses import replace
from typing import Any

import yaml

from rdz.errors import InputError
from rdz.zone.document import Document
from rdz.zone.excerpt import Excerpt
from rdz.zone.loading import zone_of
from rdz.zone.radios import SenderSettings, Setup, find_driver
from rdz.zone.values import Zone


def zone_for_muting(excerpt: Excerpt, transmitter_id: str) -> Zone:
    """Only the transmitter's `radio` must be readable. Its place and power are made up, so it must never send."""
    setup, here = _radio(excerpt, transmitter_id), {"x": 0, "y": 0}
    content = {
        "version": 1,
        "name": "muting",
        "broker": "mqtt://unused.invalid",
        "channel": {"center_hz": 915e6, "sample_rate_hz": 2.048e6},
        "boundary": {"center": here, "radius_m": 1},
        "transmitters": {transmitter_id: {"position": here, "power_dbm": 0}},
    }
    zone = zone_of(Document(excerpt.path, text=yaml.safe_dump(content)))
    # A driver may use these, so each is the file's own if that can be had.
    for key in ("name", "broker", "state_dir", "channel"):
        with suppress(InputError):
            tried = content | {key: excerpt.value(key)}
            zone, content = zone_of(Document(excerpt.path, text=yaml.safe_dump(tried))), tried
    return replace(zone, transmitters={transmitter_id: replace(zone.transmitters[transmitter_id], radio=setup)})


def _radio(excerpt: Excerpt, transmitter_id: str) -> Setup[Any, SenderSettings]:
    keys = "transmitters", transmitter_id, "radio"
    entry, where = excerpt.value(*keys), f"{excerpt.path}: {'.'.join(keys)}"
    if not isinstance(entry, dict):
        known = ", ".join(excerpt.transmitter_ids()[:12]) or "none"
        raise InputError(f"{where} is missing, so there is no radio to mute. The file's transmitters are: {known}.")
    try:
        driver = find_driver("rdz.senders", str(entry.get("kind", "")))
    except InputError as error:
        raise InputError(f"{where}: {error}") from error
    unused = driver.Settings.unused_in_muting
    used = [key for key in driver.Settings.model_fields if key not in unused]
    # What looks like a misspelling of a key that is used stays in, and is refused: it may say which radio is meant.
    given = {key: value for key, value in entry.items() if difflib.get_close_matches(key, used, cutoff=0.75)}
    document = Document(excerpt.path, text="{}") if excerpt.whole is None else excerpt.whole
    settings = document.parse(driver.Settings, given | unused, keys)
    document.raise_problems(within=keys)
    assert settings
    return Setup(driver, settings)
