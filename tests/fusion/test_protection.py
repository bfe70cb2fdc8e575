"""Permits, states and alerts, with transmitters that obey unless a test says otherwise."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest

from rdz import Grant
from tests.fusion.loop import Loop

TIGHT = ("limit_dbm: -50", "limit_dbm: -80")
"""At full power, the dish gets about -76 dBm."""
T1 = "power_dbm: 30}"
DISH_M = np.array([[305, 5, 2.0]])


@pytest.fixture
def loop(write_zone):
    def start(*replacements, extra="", periods=12, **options):
        made = Loop(write_zone(*replacements, extra=extra), **options)
        made.run(periods)
        return made

    return start


def test_the_one_that_causes_the_leak_is_cut_and_the_other_spared(loop):
    zone = loop(("limit_dbm: -50", "limit_dbm: -72"))
    dish = zone["receiver/dish"]
    assert (zone.permit("t1")[0], zone.permit("t2")) == ("reduce", ("continue", 30))
    assert "dish" in zone["tx/t1/permit"]["reason"]
    assert dish["state"] == "warning"
    assert 0.4 < dish["margin_db"] < 2.1
    assert zone.true_dbm(DISH_M)[0] < -72
    assert zone.events == [("leakage.dish", "raised"), ("leakage.dish", "cleared")]


def test_an_alert_names_the_place_the_margin_and_the_shares(loop):
    zone = loop(TIGHT, periods=1)
    alert, dish = zone["alert/leakage.dish"], zone["receiver/dish"]
    assert (alert["place"], alert["x"], alert["margin_db"], alert["level"]) == ("dish", 305, dish["margin_db"], 2)
    assert alert["shares"]["t1"] > alert["shares"]["t2"] == pytest.approx(1 - alert["shares"]["t1"], abs=0.001)
    zone.run(6)
    assert zone["alert/leakage.dish"] is None


def test_a_higher_priority_is_cut_later(loop):
    very_tight = ("limit_dbm: -50", "limit_dbm: -90")
    equal, favoured = loop(very_tight), loop(very_tight, (T1, "power_dbm: 30, priority: 1}"))
    assert favoured.permit("t1")[1] > equal.permit("t1")[1] + 2
    assert favoured.permit("t2")[1] < equal.permit("t2")[1] - 8
    assert favoured["receiver/dish"]["margin_db"] > 0


def test_noise_does_not_make_permits_oscillate(loop):
    powers = loop(TIGHT, noise_db=0.5, periods=15).powers("t1", 100)
    assert np.ptp(powers) < 1.5
    assert np.count_nonzero(np.diff(powers)) <= 4


def test_power_is_cut_at_once_and_restored_in_steps(loop):
    zone = loop(TIGHT)
    before, usual_db = zone.permit("t1")[1], zone.gains_db["t1"]
    zone.gains_db["t1"] = {name: gain_db + 15 for name, gain_db in usual_db.items()}
    assert zone.powers("t1", 1)[0] == pytest.approx(before - 15, abs=2)
    zone.run(8)
    zone.gains_db["t1"] = usual_db
    powers = zone.powers("t1", 25)
    assert powers[1] < before - 12
    assert 0 <= np.diff(powers).min() <= np.diff(powers).max() <= 3.01
    assert powers[-1] == pytest.approx(before, abs=1.1)


def test_under_its_least_useful_power_it_is_stopped_until_a_probe_shows_room_and_that_is_accepted(loop):
    zone = loop(TIGHT, (T1, "power_dbm: 30, min_power_dbm: 28}"))
    assert zone.permit("t1") == ("stop", None)
    probes = [power for power in zone.powers("t1", 40) if power is not None]
    assert 0 < len(probes) <= 5
    assert (max(probes) < 28, zone["receiver/dish"]["margin_db"] > 0) == (True, True)
    zone.gains_db["t1"] = {name: gain_db - 20 for name, gain_db in zone.gains_db["t1"].items()}
    assert zone.powers("t1", 70)[-1] is None
    assert "has fallen by 20 dB" in zone["alert/fallen.s0"]["text"]
    zone.tell("operator/accept", {"transmitter": "t1", "reason": "a screen was put up"})
    assert zone.powers("t1", 8)[-1] == 30


def test_it_moves_to_a_fallback_channel_where_that_avoids_a_stop(loop):
    choosy = (T1, "power_dbm: 30, min_power_dbm: 28, fallback_hz: [905e6, 925e6]}")
    zone = loop(("limit_dbm: -50", "limit_dbm: -80, band_hz: [900e6, 920e6]"), choosy, periods=20)
    assert (zone.permit("t1"), zone.sending["t1"].center_hz) == (("move", 30), 925e6)
    assert loop(TIGHT, choosy).permit("t1") == ("stop", None)


def test_another_frequency_is_less_certain(loop):
    zone = loop(("x: 305, y: 5", "x: 300, y: 0"))
    zone.gates = {}
    zone.send("t2", None)
    widths = []
    for center_hz in (915e6, 925e6, 1830e6):
        zone.send("t1", Grant(30, 30, center_hz))
        zone.run(8)
        widths.append(zone["receiver/dish"]["upper_dbm"] - zone["receiver/dish"]["power_dbm"])
    assert widths[0] + 1 < widths[1] < widths[2] - 10


def test_antenna_gain_adds_to_the_power(loop):
    plain, gained = loop(periods=1), loop(("limit_dbm: -50", "limit_dbm: -40, antenna_gain_dbi: 7"), periods=1)
    assert gained["receiver/dish"]["power_dbm"] == pytest.approx(plain["receiver/dish"]["power_dbm"] + 7, abs=0.02)


def test_the_cut_comes_before_a_receivers_hours_begin(loop):
    start_s = datetime(2027, 1, 15, 4, 59, 40, tzinfo=UTC).timestamp()
    hours = ("limit_dbm: -50", 'limit_dbm: -75, hours: "22:00-06:00"')
    zone = loop(hours, extra="timezone: America/Denver\n", start_s=start_s)
    assert (zone.permit("t1")[0], zone["receiver/dish"]["protected"]) == ("continue", False)
    zone.run(10)
    assert (zone.permit("t1")[0], zone["receiver/dish"]["protected"], zone.events) == ("reduce", True, [])


def test_an_area_is_judged_at_its_worst_point(loop):
    area = "  park: {polygon: [[305, 5], [600, -100], [600, 200]], limit_dbm: -20}\nsensors:"
    zone = loop(("sensors:", area), periods=1)
    park = zone["receiver/park"]
    assert park["upper_dbm"] >= zone["receiver/dish"]["upper_dbm"] - 0.02
    assert 305 <= park["x"] < 500


def test_a_limit_on_the_boundary_is_kept_all_round(loop):
    zone = loop(("guard_m: 30", "guard_m: 30, limit_dbm: -75"))
    places_m = np.column_stack([zone.zone.boundary.shape.outline(200), np.full(200, 2)])
    assert np.hypot(zone["boundary"]["x"], zone["boundary"]["y"]) == pytest.approx(300, abs=0.2)
    assert (zone["fusion/summary"]["place"], zone["boundary"]["state"]) == ("boundary", "warning")
    assert np.mean(zone.true_dbm(places_m) > -75) < 0.05


def test_with_no_measurements_permits_come_from_free_space(loop):
    zone = loop(periods=0)
    zone.run(3, sensors=[])
    free_space_db = 20 * np.log10(4 * np.pi * np.hypot(185, 45) * 915e6 / 3e8)
    assert zone.permit("t1")[1] == pytest.approx(-50 + free_space_db - 1.645 * 4 - 3 - 1, abs=1)
    assert (zone["receiver/dish"]["state"], "prior" in zone["tx/t1/permit"]["reason"]) == ("unknown", True)
    assert zone.powers("t1", 15)[-1] == 30


def test_losing_every_sensor_never_raises_a_permit(loop):
    zone = loop(TIGHT, extra="prior: {exponent: 6}\n")
    before = zone.permit("t1")[1]
    assert max(zone.powers("t1", 20, sensors=[])) <= before
    assert zone["fusion/summary"]["state"] == "unknown"


def test_a_silent_sensor_is_an_alert_until_it_returns(loop):
    zone = loop()
    zone.run(7, sensors=list(zone.zone.sensors)[1:])
    zone.run(1)
    assert zone.events == [("silent.s0", "raised"), ("silent.s0", "cleared")]


def test_a_suspect_sensor_is_an_alert(loop):
    zone = loop(periods=0)
    for gains_db in zone.gains_db.values():
        gains_db["s3"] += 60
    zone.run(3)
    assert "s3" in zone["alert/suspect.s3"]["text"]


def test_one_that_ignores_its_permit_is_named_and_the_others_make_room(loop):
    zone = loop(("limit_dbm: -50", "limit_dbm: -76"))
    del zone.gates["t1"]
    zone.send("t1", Grant(30, 30, 915e6))
    zone.run(3)
    assert zone["alert/permit.t1"]["margin_db"] == pytest.approx(zone.permit("t1")[1] - 30, abs=1)
    assert zone["receiver/dish"]["state"] == "violation"


def test_one_that_declares_a_cut_and_does_not_make_it_is_heard(loop):
    zone = loop(("limit_dbm: -50", "limit_dbm: -78"), periods=1)
    del zone.gates["t1"]
    zone.sending["t1"] = Grant(30, 30, 915e6)
    zone.run(8)
    assert "is heard at about" in zone["alert/permit.t1"]["text"]
    assert zone["alert/permit.t1"]["margin_db"] == pytest.approx(zone.permit("t1")[1] - 30, abs=1)
    assert zone["receiver/dish"]["state"] == "violation"


def test_an_advisory_transmitter_is_told_but_sends_on(loop):
    zone = loop(TIGHT, (T1, "power_dbm: 30, advisory: true}"))
    assert (zone.permit("t1")[0], zone.sending["t1"].power_dbm) == ("reduce", 30)


@pytest.mark.parametrize("foreign", [{"unexplained_db": -70}, {"noise_db": -70}])
def test_power_that_no_transmitter_explains_is_an_alert(loop, monkeypatch, foreign):
    zone = loop(("pilot_dbm: 24", "pilot_dbm: 30"), ("limit_dbm: -50", "limit_dbm: -20"), periods=0)
    plain, levels = zone.report, {"noise_db": -100, "total_db": -60, "unexplained_db": None}
    monkeypatch.setattr(zone, "report", lambda name: plain(name).model_copy(update=levels if name == "s2" else {}))
    zone.run(6)
    assert zone.events == []
    levels |= foreign
    zone.run(4)
    assert zone.events == [("unexplained.s2", "raised")]


def test_an_operators_stop_outlives_a_restart_and_its_release_is_gradual(loop):
    zone = loop()
    zone.tell("operator/all", {"stop": True, "reason": "the dish rang"})
    zone.run()
    again = loop(remembered=zone.monitor.memory(), start_s=zone.now.wall_s, periods=0)
    again.sending = zone.sending
    again.run(3)
    assert (again.permit("t2"), "the dish rang" in again["tx/t2/permit"]["reason"]) == (("stop", None), True)
    again.tell("operator/all", {"stop": False, "time": 1.7e9}, retained=True)
    assert again.powers("t2", 5) == [None] * 5
    again.tell("operator/all", {"stop": False})
    powers = [power for power in again.powers("t2", 12) if power is not None]
    assert (powers[0], powers[-1], np.diff(powers).max()) == (18, 30, 3)


def test_a_stop_of_one_spares_the_other(loop):
    zone = loop()
    zone.tell("operator/tx/t1", {"stop": True})
    assert zone.monitor.inbox.is_urgent
    zone.run()
    assert (zone.sending["t1"], replace(zone.sending["t2"], center_hz=0)) == (None, Grant(30, 24, 0))
