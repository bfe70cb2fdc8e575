"""The monitor on a fake clock, fed with reports made from the simulated truth."""

from concurrent.futures import Future

import numpy as np
import pytest

from fusion import FitError
from fusion.estimation import refitter
from fusion.estimation.worker import InlineWorker
from rdz.geometry import Circle, at_height
from rdz.messages import format_time
from sim_backend import true_power_dbm
from sim_backend.trials import survey_of
from sim_backend.worlds import world_of
from tests.fusion.loop import Loop
from tests.support import write_survey


class Range(Loop):
    """Its transmitters take no notice of permits."""

    def __init__(self, zone_path, method="joint", maps=False):
        super().__init__(zone_path, method, maps=maps)
        self.gates = {}
        self.pilots = {name: (t.pilot_dbm, t.position.xyz) for name, t in self.zone.transmitters.items()}

    def heard(self, sensor_id, extra_db=0.0):
        place_m = self.zone.sensors[sensor_id].position.xyz[None]
        powers = {n: dbm + self.world.gain_db(n, at_m, place_m)[0] + extra_db for n, (dbm, at_m) in self.pilots.items()}
        sources = {name: {"detected": True, "power_db": power, "sigma_db": 0.1} for name, power in powers.items()}
        return {"unit": "dBm", "sources": sources}

    def period(self, count=1, sensors=None, extra_db=0.0, edit=lambda _, report: report):
        """Returns what is then retained for the protected receiver."""
        for _ in range(count):
            self.wait(1)
            for name in self.zone.sensors if sensors is None else sensors:
                self.tell(f"node/{name}/report", edit(name, self.heard(name, extra_db)))
            self.decide()
        return self["receiver/dish"]


@pytest.fixture
def live(write_zone):
    return Range(write_zone(), maps=True)


def unheard(report, *names, bound_db=-125):
    return report | {"sources": report["sources"] | {name: {"detected": False, "power_db": bound_db} for name in names}}


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_the_estimate_is_of_all_that_is_radiated_not_only_the_pilots(write_zone, method):
    live = Range(write_zone(("power_dbm: 30}", "power_dbm: 30, pilot_dbm: 10}")), method, maps=True)
    dish = live.period()
    assert dish["power_dbm"] == pytest.approx(
        true_power_dbm(live.zone, live.zone.receivers["dish"].position.xyz[None])[0], abs=3
    )
    assert (dish["state"], dish["level"], dish["margin_db"]) == (
        "ok",
        0,
        pytest.approx(-50 - dish["upper_dbm"], abs=0.02),
    )
    leakage, boundary = live["fusion/map"], live["fusion/boundary"]
    assert len(leakage["power_dbm"]) == len(leakage["sources"]["t1"]) == leakage["columns"] * leakage["rows"]
    assert np.all(np.array(boundary["upper_dbm"]) > boundary["power_dbm"])
    assert live["fusion/model"]["exponent"] == pytest.approx(3.5, abs=1.5)


def test_the_state_follows_the_upper_quantile(live):
    margin_db = live.period()["margin_db"]
    assert live.period(extra_db=margin_db - 1.5)["state"] == "warning"
    dish = live.period(extra_db=margin_db + 0.5)
    assert (dish["state"], dish["power_dbm"] < -50, dish["p_exceed"] > 0.05) == ("violation", True, True)


def test_without_fresh_reports_for_five_periods_nothing_is_claimed(live):
    assert live.period(sensors=[])["state"] == "unknown"
    live.period()
    assert live.period(4, sensors=[])["state"] == "ok"
    dish = live.period(2, sensors=[])
    assert (dish["state"], dish["power_dbm"], live["fusion/map"]["power_dbm"]) == ("unknown", None, [])
    assert live.period()["state"] == "ok"


def test_a_lost_sensors_links_stay_in_use_until_an_operator_gives_them_up(live):
    others = list(live.zone.sensors)[1:]
    before, after = live.period(), live.period(6, sensors=others)
    assert (after["upper_dbm"], live["fusion/model"]["sensors"]) == (before["upper_dbm"], 7)
    live.tell("operator/accept", {"sensor": "s0", "reason": "taken down"})
    assert live.period(2, sensors=others)["power_dbm"] != pytest.approx(before["power_dbm"], abs=1)
    assert live["fusion/model"]["links"] == 14


def test_many_reports_are_one_draw_of_shadowing(live):
    live.period()
    first = live["fusion/map"]["sigma_db"][0]
    live.period(70)
    assert live["fusion/map"]["sigma_db"][0] == pytest.approx(first, rel=0.02)


@pytest.mark.parametrize("change_db", [12, 0.6, -0.6, -4])
def test_a_rise_shows_within_three_periods_and_a_fall_is_never_credited(live, change_db):
    before = live.period(10)["power_dbm"]
    assert live.period(3, extra_db=change_db)["power_dbm"] - before == pytest.approx(max(change_db, 0), rel=0.15)


def test_a_fall_is_believed_once_it_is_accepted_and_a_return_from_a_rise_at_once(live):
    before = live.period(10)["power_dbm"]
    live.period(20, extra_db=12)
    assert live.period(2)["power_dbm"] == pytest.approx(before, abs=0.1)
    assert (live.period(3, extra_db=-12)["state"], live["alert/pilot.t1"]["level"]) == ("unknown", 2)
    live.tell("operator/accept", {"reason": "new antennas"})
    assert live.period(2, extra_db=-12)["power_dbm"] == pytest.approx(before - 12, abs=0.2)
    assert (live["fusion/accepted"]["links"], live["alert/pilot.t1"]) == (16, None)


@pytest.mark.parametrize(("shift_s", "retained"), [(-600, False), (0, True)])
def test_an_old_acceptance_takes_in_no_later_fault(live, shift_s, retained):
    live.period(5)
    live.period(3, extra_db=-12)
    live.tell("operator/accept", {"reason": "long ago", "time": live.now.wall_s + shift_s}, retained)
    assert live.period(2, extra_db=-12)["state"] == "unknown"


def test_one_lost_capture_lowers_nothing(live):
    before = live.period(3)["power_dbm"]
    assert live.period(edit=lambda name, r: unheard(r, "t1") if name == "s0" else r)["power_dbm"] == pytest.approx(
        before, abs=0.1
    )


def test_turning_down_below_the_noise_loses_nothing(live):
    before = live.period()
    for name in live.pilots:
        live.tell(f"tx/{name}/state", {"on": True, "power_dbm": -30, "pilot_dbm": -40})
    after = live.period(8, edit=lambda _, report: unheard(report, "t1", "t2", bound_db=-110))
    assert (after["power_dbm"], after["upper_dbm"]) == pytest.approx(
        (before["power_dbm"] - 60, before["upper_dbm"] - 60), abs=0.1
    )


def test_a_reading_is_held_against_the_power_at_its_own_time(live):
    before = live.period()["power_dbm"]
    late = {name: live.heard(name) | {"time": format_time(live.now.wall_s + 0.2)} for name in live.zone.sensors}
    live.wait(0.5)
    live.tell("tx/t1/state", {"power_dbm": 10})
    live.tell("tx/t2/state", {"power_dbm": 10, "pilot_dbm": 4})
    assert live.period(edit=lambda name, _: late[name])["power_dbm"] == pytest.approx(before - 20, abs=0.1)


def test_a_transmitter_that_moves_is_estimated_from_its_new_place(live):
    before = live.period()["power_dbm"]
    live.tell("tx/t1/state", {"position": {"x": 260, "y": 0}})
    assert live.period(sensors=[])["power_dbm"] > before + 12
    live.pilots["t1"] = (30, np.array([260, 0, 2.0]))
    truth_dbm = 30 + world_of(live.zone).gain_db("t1", live.pilots["t1"][1], np.array([[305, 5, 2.0]]))[0]
    assert live.period()["power_dbm"] == pytest.approx(truth_dbm, abs=4)


def test_a_transmitter_counts_unless_it_is_both_declared_off_and_silent(live):
    before = live.period()["power_dbm"]
    live.tell("tx/t1/state", {"on": False})
    assert live.period(5, edit=lambda _, report: unheard(report, "t1"))["power_dbm"] < before - 3
    assert live.period()["power_dbm"] == pytest.approx(before, abs=0.1)


def test_a_pilot_that_nobody_hears_is_not_taken_for_silence(live):
    dish = live.period(edit=lambda _, report: unheard(report, "t1"))
    assert "No sensor hears t1" in dish["reason"]
    assert np.mean(live["fusion/boundary"]["sources"]["t1"]) > -100
    assert dish["state"] == "unknown"
    live.tell("tx/t1/state", {"power_dbm": 0})
    before = live.period(6, edit=lambda _, report: unheard(report, "t1"))["upper_dbm"]
    assert before > 0 - 20 * np.log10(4 * np.pi * 190 * 915e6 / 3e8) + 6
    assert live.period(4, edit=lambda _, report: unheard(report, "t1", "t2"))["upper_dbm"] >= before - 0.01
    assert live.period(edit=lambda _, report: unheard(report, "t1", "t2"))["state"] == "unknown"


def test_a_clipped_reading_is_only_a_lower_bound(live):
    before = live.period()["upper_dbm"]
    dish = live.period(2, edit=lambda name, report: report | {"clipped": name == "s0"})
    assert dish["upper_dbm"] > before + 1
    assert "Clipping" in dish["reason"]


def test_dbfs_is_never_taken_for_dbm(live):
    before = live.period()["power_dbm"]
    mixed = live.period(edit=lambda name, r: live.heard(name, 40) | {"unit": "dBFS"} if name == "s4" else r)
    assert mixed["power_dbm"] == pytest.approx(before, abs=0.5)
    assert "calibrated" in live.period(edit=lambda _, report: report | {"unit": "dBFS"})["reason"]
    assert live["receiver/dish"]["state"] == "unknown"


@pytest.mark.parametrize(("shift_s", "retained"), [(-60, False), (60, False), (0, True)])
def test_old_future_and_retained_reports_are_not_the_present(live, shift_s, retained, caplog):
    live.tell("node/s0/report", live.heard("s0") | {"time": format_time(live.now.wall_s + shift_s)}, retained)
    assert live.period(sensors=[])["state"] == "unknown"
    assert "refused" in caplog.text


def test_bad_messages_are_refused_and_logged_sparingly(live, caplog):
    for number in range(50):
        live.tell("node/s0/report", b"[" * 5000)
        live.tell(f"node/stranger{number}/report", live.heard("s0"))
        live.tell("tx/t1/state", {"lat": 40, "lon": 3})
    assert len(caplog.records) == 3
    assert live.period()["state"] == "ok"


@pytest.mark.parametrize("error", [FitError("singular"), ZeroDivisionError("a bug")])
def test_a_failed_refit_keeps_the_last_good_model_and_says_so(live, monkeypatch, error):
    before = live.period()["power_dbm"]

    def broken(*_):
        raise error

    with monkeypatch.context() as patched:
        patched.setattr(refitter, "fit", broken)
        dish = live.period(2, extra_db=10)
    assert dish["power_dbm"] == pytest.approx(before + 10, abs=0.1)
    assert (live["fusion/model"]["state"], str(error) in dish["reason"]) == ("stale", True)
    live.period(2, extra_db=10)
    assert live["fusion/model"]["state"] == "ok"


def test_receivers_follow_new_readings_while_a_slow_fit_runs(write_zone, monkeypatch):
    live = Range(write_zone(("period_s: 1", "period_s: 0.4")))
    before = live.period()["power_dbm"]
    monkeypatch.setattr(InlineWorker, "submit", lambda *_: Future())
    assert live.period(extra_db=15)["power_dbm"] == pytest.approx(before + 15, abs=0.1)


def test_a_drive_test_sharpens_the_estimate_far_outside_the_ring(write_zone, tmp_path):
    far = ("x: 305, y: 5", "x: 900, y: 0")
    plain = Range(write_zone(far, ("limit_dbm: -50", "limit_dbm: -50, path: like_sensors")))
    sources_m = np.array([t.position.xyz for t in plain.zone.transmitters.values()])
    write_survey(
        tmp_path / "drive.csv",
        survey_of(world_of(plain.zone), sources_m, at_height(Circle(700, 0, 195).outline(60), 2)),
    )
    helped = Range(write_zone(far, extra="survey: drive.csv\n"))
    assert helped.period(sensors=[])["state"] == "unknown"
    without, dish = plain.period(), helped.period()
    assert dish["upper_dbm"] - dish["power_dbm"] < 0.6 * (without["upper_dbm"] - without["power_dbm"])
    assert dish["power_dbm"] == pytest.approx(true_power_dbm(plain.zone, np.array([[900, 0, 2.0]]))[0], abs=4)
    # The survey is of the past. When every live sensor reads more, so must the places that only the survey saw.
    assert helped.period(extra_db=20)["power_dbm"] > dish["power_dbm"] + 15
    restarted = Range(helped.zone.path).period(extra_db=30)
    assert restarted["upper_dbm"] > true_power_dbm(plain.zone, np.array([[900, 0, 2.0]]))[0] + 30


def test_a_sensor_that_loses_its_calibration_keeps_its_links_and_is_named(live):
    before = live.period(5)["upper_dbm"]
    after = live.period(3, edit=lambda name, r: live.heard(name, -40) | {"unit": "dBFS"} if name == "s0" else r)
    assert (after["upper_dbm"], "no longer in dBm" in live["alert/fallen.s0"]["text"]) == (before, True)


def test_a_move_does_not_mend_a_fallen_sensor(live):
    def wet(name, report):
        return live.heard(name, -15) if name == "s0" else report

    live.period(5)
    live.period(3, edit=wet)
    for name, (power_dbm, at_m) in live.pilots.items():
        live.pilots[name] = power_dbm, at_m + np.array([5, 0, 0])
        live.tell(f"tx/{name}/state", {"x": at_m[0] + 5, "y": at_m[1]})
    held = live.period(6, edit=wet)["power_dbm"]
    assert "fallen by 15 dB" in live["alert/fallen.s0"]["text"]
    assert (live.period(3)["power_dbm"], live["alert/fallen.s0"]) == (pytest.approx(held, abs=0.5), None)


def test_a_transmitter_raised_above_all_that_were_measured_gets_no_ground_level_loss(live):
    assert live.period(3)["basis"] == "measured"
    live.tell("tx/t1/state", {"x": 120, "y": -40, "height_m": 80})
    dish = live.period(sensors=[])
    free_space_dbm = 30 - 20 * np.log10(4 * np.pi * np.linalg.norm([185, 45, 78]) * 915e6 / 3e8)
    assert (dish["basis"], dish["power_dbm"]) == ("free_space", pytest.approx(free_space_dbm, abs=0.2))


@pytest.mark.parametrize(
    ("path", "basis", "loss_db"),
    [("auto", "free_space", 0), ("line_of_sight", "free_space", 0), ("{extra_loss_db: 17}", "vouched", 17)],
)
def test_a_far_receiver_gets_free_space_less_what_is_vouched_for(write_zone, path, basis, loss_db):
    live = Range(write_zone(("x: 305, y: 5}", f"x: 5000, y: 0}}, path: {path}")))
    dish, free_space_dbm = live.period(2), 33 - 20 * np.log10(4 * np.pi * 5000 * 915e6 / 3e8)
    assert (dish["basis"], dish["power_dbm"]) == (basis, pytest.approx(free_space_dbm - loss_db, abs=0.5))
    assert (5 < dish["upper_dbm"] - dish["power_dbm"] < 7, dish["basis_cost_db"] > 10) == (True, True)
    # An undeclared rise reaches it too, though the sensors still read far under free space.
    assert live.period(2, extra_db=10)["power_dbm"] == pytest.approx(dish["power_dbm"] + 10, abs=0.1)


def test_no_bound_lies_far_above_free_space(write_zone):
    far = ("x: 305, y: 5}", "x: 20000, y: 0}, path: like_sensors")
    live = Range(write_zone(far, extra="simulation: {exponent: 2.2, sigma_db: 2}\n"))
    assert live.period(2, sensors=["s0", "s1"])["upper_dbm"] < 33 - 20 * np.log10(4 * np.pi * 2e4 * 915e6 / 3e8) + 7.5


def test_more_sensors_do_not_average_away_the_error_that_they_share(write_zone):
    live = Range(write_zone(("x: 305, y: 5", "x: 300, y: 0"), extra="shared_calibration_sigma_db: 5\n"))
    dish = live.period(2)
    assert dish["upper_dbm"] - dish["power_dbm"] > 1.645 * 5
