import os
import signal
import time
from contextlib import closing

import numpy as np
import pytest

from node.beacon import Beacon
from rdz import Grant, load_zone
from rdz.messages import Permit
from rdz.radio import RadioError
from rdz.topics import Topics
from sim_backend.broker import free_port
from sim_backend.emulators import pluto_context
from sim_backend.emulators.iiod import PlutoEmulator
from sim_backend.medium import Medium
from tests.support import NO_BROKER, next_message, wait_until

STATE, PERMIT = "rdz/field/tx/t1/state", Topics("field").permit("t1")


class Mast:
    """Transmitter t1 on an emulated Pluto."""

    def __init__(self, write_zone, address, settings):
        port = free_port()
        radio = f'radio: {{kind: pluto, uri: "ip:127.0.0.1:{port}", full_scale_dbm: 40, {settings}}}'
        self.path = write_zone(
            (NO_BROKER, str(address)), ("power_dbm: 30}", f"power_dbm: 30, fallback_hz: 925e6, {radio}}}")
        )
        self.pluto, self._medium = PlutoEmulator(load_zone(self.path), "t1", port), Medium(load_zone(self.path))

    def on_air(self):
        sent = self._medium.signals().get("t1")
        return sent and (round(sent.pilot_dbm, 1), round(sent.center_hz / 1e6))


@pytest.fixture
def mast(write_zone, mosquitto, libiio):
    made = Mast(write_zone, mosquitto.address, "licensed_hz: [915e6, 925e6]")
    with made.pluto:
        yield made


@pytest.fixture
def beacon(mast, spawn, listener):
    process = spawn("beacon", mast.path, "--id", "t1")
    assert (next_message(listener, STATE)["on"], mast.pluto.is_muted) == (False, True)
    listener.publish(PERMIT, Permit(action="continue", max_power_dbm=35, center_hz=915e6, valid_for_s=60))
    wait_until(lambda: mast.on_air() == (30, 915))
    return process


def test_it_obeys_each_kind_of_permit_and_says_what_it_sends(mast, beacon, listener):
    assert 0.8 < np.abs(mast.pluto.waveform).max() < 0.95
    listener.publish(PERMIT, Permit(action="reduce", max_power_dbm=12.6, center_hz=915e6, valid_for_s=60))
    state = next_message(listener, STATE, lambda state: state["power_dbm"] == 12.5)
    assert (mast.on_air(), state["pilot_dbm"], state["wanted_dbm"], state["x"]) == ((12.5, 915), 12.5, 30, 120)
    listener.publish(PERMIT, Permit(action="move", max_power_dbm=20, center_hz=925e6, valid_for_s=60))
    wait_until(lambda: mast.on_air() == (20, 925))
    listener.publish(PERMIT, Permit(action="stop", valid_for_s=60))
    next_message(listener, STATE, lambda state: not state["on"])
    assert mast.pluto.is_muted
    permit = Permit(action="continue", max_power_dbm=30, valid_for_s=1.5)
    listener.publish(PERMIT, permit)
    wait_until(mast.on_air)
    wait_until(lambda: mast.pluto.is_muted)
    assert time.time() > permit.time + 1.5


@pytest.mark.parametrize("way", [signal.SIGINT, signal.SIGKILL, signal.SIGSTOP])
def test_the_radio_is_muted_on_every_way_out_even_a_freeze(mast, beacon, listener, way):
    beacon.send_signal(way)
    wait_until(lambda: mast.pluto.is_muted, 15)
    if way == signal.SIGINT:
        assert (beacon.wait(20), next_message(listener, STATE, lambda state: not state["on"])["fault"]) == (0, None)


def test_the_mute_command_cleans_up_after_a_crash_of_everything(mast, beacon, rdz, listener):
    os.killpg(beacon.pid, signal.SIGKILL)
    wait_until(lambda: not mast.on_air())
    assert not mast.pluto.is_muted
    rdz("beacon", mast.path, "--id", "t1", "--mute")
    assert mast.pluto.is_muted
    next_message(listener, STATE, lambda state: not state["on"])


@pytest.mark.parametrize(
    "typo",
    [
        ("limit_dbm: -50}", "limit_dbm: -50"),
        ("full_scale_dbm: 40", "ful_scale_dbm: 4O"),
        ("center_hz: 915e6", "center_hz: 915"),
        ("broker: ", "brocker: "),
        ("x: 120, y: -40", "x: 12000"),
    ],
)
def test_the_mute_command_works_whatever_else_is_wrong_in_the_zone_file(mast, rdz, typo):
    beacon = Beacon(load_zone(mast.path), "t1")
    with closing(beacon):
        beacon.send(Grant(30, 30, 915e6))
        mast.path.write_text(mast.path.read_text().replace(*typo))
        assert mast.on_air()
        assert "t1 is muted" in rdz("beacon", mast.path, "--id", "t1", "--mute")
        assert not mast.on_air()


def test_the_mute_command_does_not_guess_which_radio_is_meant(mast, rdz):
    mast.path.write_text(mast.path.read_text().replace("full_scale_dbm", "seriall: abc, full_scale_dbm"))
    assert "Did you mean `serial`" in rdz.refusal("beacon", mast.path, "--id", "t1", "--mute")
    assert "t1, t2" in rdz.refusal("beacon", mast.path, "--id", "t3", "--mute")


def test_a_reboot_or_a_meddler_is_noticed_and_put_right(mast, beacon, listener):
    for fault in ("retune", "reboot"):
        mast.pluto.inject(fault)
        assert next_message(listener, STATE, lambda state: state["fault"])["on"]
        next_message(listener, STATE, lambda state: not state["fault"])
        wait_until(lambda: mast.on_air() == (30, 915))


def test_it_calibrates_only_under_a_permit_and_once_on_each_permitted_channel(mast, spawn, listener):
    def tones_mhz():
        return [round(hz / 1e6) for hz in mast.pluto.chip.calibration_tones_hz]

    spawn("beacon", mast.path, "--id", "t1")
    next_message(listener, STATE)
    assert tones_mhz() == [2450]
    for power_dbm, center_mhz in (20, 925), (10, 925), (20, 915):
        permit = Permit(action="move", max_power_dbm=power_dbm, center_hz=center_mhz * 1e6, valid_for_s=60)
        listener.publish(PERMIT, permit)
        wait_until(lambda wanted=(power_dbm, center_mhz): mast.on_air() == wanted)
    assert tones_mhz() == [2450, 925, 915]


def test_the_mute_command_sets_no_rate_and_sends_no_tone_even_if_the_radio_sleeps(mast, rdz):
    assert mast.pluto.write(pluto_context.STATE, "sleep")
    rdz("beacon", mast.path, "--id", "t1", "--mute")
    assert (mast.pluto.is_muted, mast.pluto.chip.calibration_tones_hz) == (True, [2450e6])
    assert mast.pluto.attributes[pluto_context.RATE] == pluto_context.POWER_ON[pluto_context.RATE]


@pytest.mark.parametrize(
    ("key", "text"),
    [
        (pluto_context.TX_DOWN, "1"),
        (pluto_context.TX_PORT, "B"),
        (pluto_context.INTERPOLATOR, "256000"),
        (pluto_context.LOOPBACK, "1"),
        (pluto_context.BIST_TONE, "1 0 0 0"),
        (pluto_context.DDS_ENABLES[0], "1"),
        (pluto_context.STATE, "alert"),
    ],
    ids=lambda value: value[-1] if isinstance(value, tuple) else value,
)
def test_a_setting_that_takes_the_pilot_off_the_air_is_noticed_and_put_right(mast, key, text):
    grant = Grant(30, 30, 915e6)
    with closing(Beacon(load_zone(mast.path), "t1")) as beacon:
        beacon.send(grant)
        assert mast.pluto.write(key, text)
        assert not mast.on_air()
        with pytest.raises(RadioError, match="Another program"):
            beacon.send(grant)
        assert mast.pluto.is_muted
        beacon.close()
        assert mast.pluto.write(key, text)
        beacon.send(grant)
        assert mast.on_air() == (30, 915)


def test_a_synthesiser_that_does_not_lock_is_neither_calibrated_nor_sent_from(mast):
    mast.pluto.chip.is_locked = False
    with closing(Beacon(load_zone(mast.path), "t1")) as beacon, pytest.raises(RadioError, match="not locked"):
        beacon.send(Grant(30, 30, 915e6))
    assert (mast.pluto.is_muted, mast.pluto.chip.calibration_tones_hz) == (True, [2450e6])


def test_without_a_licence_for_every_channel_the_radio_is_never_touched(rdz, write_zone, mosquitto):
    mast = Mast(write_zone, mosquitto.address, "licensed_hz: [915e6]")
    with mast.pluto:
        assert "licensed_hz: [915e6, 925e6]" in rdz.refusal("beacon", mast.path, "--id", "t1")
        assert mast.pluto.attributes == pluto_context.POWER_ON


def test_check_refuses_a_power_that_the_pluto_cannot_send(rdz, write_zone):
    radio = 'radio: {kind: pluto, uri: "ip:127.0.0.1", full_scale_dbm: 7}'
    assert "not 30" in rdz.refusal("check", write_zone(("power_dbm: 30}", f"power_dbm: 30, {radio}}}")))
