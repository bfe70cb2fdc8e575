"""`rdz doctor`."""

import sys
from dataclasses import asdict, astuple
from pathlib import Path

from node.doctor.broker import check_broker
from node.doctor.host import check_clock, check_dvb_module, check_usb
from node.doctor.radio import check_radio
from node.frontend import Frontend
from node.sigmf_writer import write_sigmf
from rdz.recording import SampleFormat
from rdz.terminal import JsonFlag, print_json, print_table
from rdz.zone.loading import load_zone


def doctor(zone: Path, /, *, id: str, save: Path | None = None, json: JsonFlag = False) -> None:
    """Check a sensor's set-up, from libraries to broker. Exits with 1 if a check fails. Stop its node first.

    Example: `rdz doctor zone.yaml --id s01`

    Parameters
    ----------
    zone
        The zone file.
    id
        The sensor.
    save
        Keep the capture as NAME.sigmf-meta and NAME.sigmf-data.
    """
    loaded = load_zone(zone)
    settings, channel, root = Frontend(loaded, id).setup.settings, loaded.channel, Path("/")
    (libraries, *of_radio), capture = check_radio(loaded, id)
    broker, ahead_s = check_broker(loaded, id)
    findings = [libraries, check_usb(settings, root), check_dvb_module(settings, root), *of_radio]
    findings += [check_clock(ahead_s), broker]
    is_sound = all(finding.result != "failed" for finding in findings)
    if json:
        print_json({"ok": is_sound, "checks": list(map(asdict, findings))})
    else:
        print_table(("Check", "Result", "Found", "Cure"), map(astuple, findings), text_columns=4)
    if save and capture:
        data, about = SampleFormat.named("cf32_le").encode(capture.samples), f"rdz capture of {id}"
        write_sigmf(save, data, "cf32_le", channel.sample_rate_hz, channel.center_hz, about, capture.time_s)
    if not is_sound:
        sys.exit(1)
