import sys
import threading

import pytest

from rdz import InputError
from rdz.zone.loading import load_zone
from sim_backend import SimulatedZone
from sim_backend.live.field import Field
from sim_backend.live.fusion_process import FusionProcess
from sim_backend.live.mailbox import Mailbox


@pytest.mark.parametrize("arguments", [("30", None), (False, None), (30, "915 MHz")])
def test_transmit_takes_only_numbers(write_zone, arguments):
    with pytest.raises(InputError, match="Give"):
        Field(load_zone(write_zone()), ["t1"], False, print).transmit("t1", *arguments)


@pytest.mark.parametrize(
    ("fields", "timeout_s", "cause"),
    [({"on": "false"}, 0, "True or False"), ({"timeout": 1}, 0, "timeout_s"), ({}, None, "seconds")],
)
def test_a_mistyped_wait_is_refused_at_once(write_zone, fields, timeout_s, cause):
    with pytest.raises(InputError, match=cause):
        Mailbox(load_zone(write_zone()), lambda: None).wait_for("tx/t1/state", None, fields, timeout_s)


@pytest.mark.slow
def test_a_crash_that_fusion_outlives_is_raised(tmp_path, monkeypatch):
    daemon = tmp_path / "daemon"
    daemon.write_text("#!/bin/sh\nprintf 'Traceback (most recent call last):\\n  File x\\nKeyError: 1\\n'\nexec cat\n")
    daemon.chmod(0o700)
    monkeypatch.setattr(sys, "executable", str(daemon))
    stop = threading.Event()
    (timer := threading.Timer(5, stop.set)).start()
    with pytest.raises(ChildProcessError, match="KeyError: 1"):
        FusionProcess(tmp_path / "zone.yaml").run(stop)
    timer.cancel()


def test_transmitters_given_in_the_zone_files_place_are_named():
    with pytest.raises(InputError, match="own="):
        SimulatedZone(["t1"])
