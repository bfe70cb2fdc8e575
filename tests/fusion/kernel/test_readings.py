"""What one sensor's reports show. Pilots are sent at 10 dBm, and heard at -100 dBm over a floor of -105 dBm."""

import math

import pytest

from fusion.kernel.events import Accept, Band, Pilot, Reading
from fusion.kernel.excess import OwnedExcess
from rdz.geometry import Position
from tests.fusion.kernel.bench import Bench

MISSED = Pilot(False, -140, 0)
SPOILT = [{"clipped": True}, {"lost_samples": True}]
UNCALIBRATED = {"calibration_sigma_db": math.inf}


class Field(Bench):
    """Sensor s1 alone, which has settled on the steady pilots that are named."""

    def __init__(self, *names, edits=()):
        super().__init__(*edits)
        for name in names:
            self.declare(name, 10)
            self.state.control.transmitters[name].hearing.kind = "steady"
        self.t1 = self.state.control.transmitters["t1"]
        self.wait(10)
        self.hear(*[-100] * len(names), times=3)

    @property
    def sensor(self):
        return self.state.air.sensors["s1"]

    def link(self, name="t1"):
        return self.sensor.links[name]

    def hear(self, t1=None, t2=None, t3=None, times=1, after_s=1.0, **changes):
        """Each pilot is a power, a `Pilot`, or left out."""
        given = {name: one for name, one in {"t1": t1, "t2": t2, "t3": t3}.items() if one is not None}
        pilots = {name: one if isinstance(one, Pilot) else Pilot(True, one, 0.1) for name, one in given.items()}
        for _ in range(times):
            self.wait(after_s)
            self.state.is_urgent = False
            self.step(Reading("s1", 0.0, 1.0, pilots)._replace(**changes))
        return self

    def send(self, power_dbm, ago_s=10.0, name="t1", **changes):
        """Declare it, so long before the next report."""
        self.wait(1)
        self.declare(name, power_dbm, **changes)
        self.wait(ago_s - 1)
        return self

    def move(self, x_m=250, ago_s=10.0, name="t1"):
        """By default to half its distance from the sensor, which should add 9 dB."""
        return self.send(10, ago_s, name, position=Position(x_m, 0, self.sensor.position.height_m))

    def listen(self, loudest_db, *pilots, capture_db=-105, span_s=0.0, noise_db=-105, **changes):
        return self.hear(*pilots, band=Band(noise_db, capture_db, loudest_db, span_s), **changes).sensor.excess


def test_a_links_gain_is_the_pilot_as_heard_less_the_pilot_as_declared():
    field = Field().send(30, pilot_dbm=10).hear(Pilot(True, -100, 3))
    assert (field.link().gain_db, field.link().mean.noise, field.sensor.gains_db) == (-110, 9, {"t1": -110})
    assert not field.state.is_urgent


def test_the_pilot_of_a_transmitter_that_is_not_in_the_zone_makes_no_link():
    assert Field().hear(pilots={"t9": Pilot(True, -100, 0.1)}).sensor.links == {}


@pytest.mark.parametrize(("age_s", "ago_s"), [(0, 0), (3, 0), (5, 2)])
def test_a_report_is_as_old_as_a_period_and_two_seconds_of_clock_error_cannot_explain(age_s, ago_s):
    field = Field().hear(after_s=10, age_s=age_s)
    assert field.state.control.clock.now_s - field.sensor.proved_s == ago_s


@pytest.mark.parametrize(("after_s", "missed_s"), [(0, 0), (0.25, 0.25), (60, 1)])
def test_a_report_stands_for_the_time_since_the_last_but_for_a_period_at_most(after_s, missed_s):
    assert Field("t1").hear(MISSED, after_s=after_s).link().missed_s == pytest.approx(missed_s, abs=1e-3)


@pytest.mark.parametrize("flaw", [*SPOILT, UNCALIBRATED])
@pytest.mark.parametrize("pilot", [-100, -120, MISSED])
def test_a_flawed_report_proves_nothing_and_ends_no_doubt(flaw, pilot):
    field = Field("t1").hear(MISSED).hear(pilot, **flaw)
    sensor, link = field.sensor, field.link()
    assert (sensor.reported_s - sensor.proved_s, sensor.hears_fully, sensor.gains_db) == (1, False, {})
    assert (link.is_doubtful, link.missed_s, link.gain_db) == (True, 1, pytest.approx(-110))


@pytest.mark.parametrize("flaw", SPOILT)
def test_a_spoilt_report_still_shows_a_rise(flaw):
    field = Field("t1").hear(-90, **flaw)
    assert (field.link().at_least_db, field.state.is_urgent) == (-100, True)


@pytest.mark.parametrize(("power_db", "is_urgent"), [(-96, False), (-94, True)])
def test_a_rise_that_uses_up_the_margin_does_not_wait_for_the_next_period(power_db, is_urgent):
    field = Field("t1")
    field.state.control.margin_db = 5
    assert field.hear(power_db).state.is_urgent == is_urgent


def test_neither_a_peak_of_fading_nor_a_poor_search_is_urgent():
    field = Field("t1")
    field.state.control.margin_db, field.state.air.fading = 5, 31
    assert not field.hear(-93).state.is_urgent
    assert not field.hear(Pilot(False, -60, 0)).state.is_urgent


def test_a_pilot_that_fills_only_part_of_a_capture_comes_in_bursts():
    assert [Field("t1").hear(Pilot(True, -100, 0.1, on)).t1.hearing.kind for on in (0.96, 0.9)] == ["steady", "bursts"]


def test_a_known_pilot_that_is_left_out_of_reports_is_missed():
    assert Field("t1").hear(times=5).link().fault == "missing"


def test_a_pilot_that_was_never_measured_is_bounded_only_by_reports_that_name_it():
    assert Field().send(10).hear(MISSED).hear().link().at_most_db == (-150,)


def test_a_pilot_that_comes_in_bursts_is_not_missing_after_five_seconds():
    field = Field("t1")
    field.t1.hearing.kind = "bursts"
    assert field.hear(MISSED, times=10).link().fault is None


def test_a_pilot_that_is_declared_off_is_neither_expected_nor_doubted():
    link = Field("t1").hear(MISSED).send(None).hear(MISSED, times=6).link()
    assert (link.is_expected, link.is_doubtful, link.fault) == (False, False, None)


@pytest.mark.parametrize(("ago_s", "is_missed"), [(3.2, False), (3.4, True)])
def test_a_pilot_is_not_missed_until_a_period_and_the_clocks_error_after_it_was_announced(ago_s, is_missed):
    assert bool(Field("t1").send(None).send(10, ago_s).hear(MISSED).link().missed_s) == is_missed


def test_a_pilot_that_is_heard_as_it_starts_is_measured():
    assert Field().send(10, ago_s=1).hear(-100, age_s=1).sensor.gains_db == {"t1": -110}


def test_a_pilot_that_is_heard_just_after_it_was_declared_off_says_nothing():
    field = Field("t1").send(None, ago_s=3.2).hear(-60)
    assert (field.t1.undeclared_s, field.link().at_least_db, field.state.is_urgent) == (0, None, False)


def test_a_pilot_that_is_heard_while_declared_off_is_urgent_once_and_gives_only_a_lower_bound():
    field = Field().hear(-100)  # The zone file gives it 30 dBm.
    assert (field.t1.undeclared_s, field.state.is_urgent) == (5, True)
    assert (field.link().mean, field.link().at_least_db) == (None, -130)
    assert not field.hear(-100).state.is_urgent


@pytest.mark.parametrize(("power_db", "gain_db"), [(-100, -110), (-104, -110), (-110, -110), (-95, -105), (-113, -113)])
def test_a_capture_during_a_cut_of_10_db_may_be_of_any_power_between(power_db, gain_db):
    assert Field("t1").send(0, ago_s=1).hear(power_db, age_s=1).sensor.gains_db == {"t1": pytest.approx(gain_db)}


@pytest.mark.parametrize(("age_s", "gain_db"), [(0.6, -105), (0.8, -110), (1.35, -110), (1.4, -115)])
def test_a_capture_of_64_ms_is_during_a_change_if_it_is_within_0_3_s_of_it(age_s, gain_db):
    assert Field("t1").send(0, ago_s=1).hear(-105, age_s=age_s).sensor.gains_db == {"t1": pytest.approx(gain_db)}


def test_a_first_reading_during_a_change_of_power_is_taken_at_the_later_one():
    assert Field().send(10).send(0, ago_s=1).hear(-100, age_s=1).link().gain_db == -100


def test_a_lost_calibration_is_a_fault_until_it_is_back():
    field = Field("t1").hear(-60, **UNCALIBRATED)
    assert (field.link().fault, field.link().gain_db) == ("uncalibrated", pytest.approx(-110))
    field.send(None).hear(calibration_sigma_db=2.0)
    assert (field.link().fault, field.sensor.calibration_sigma_db) == (None, 2)


def test_losing_and_regaining_a_calibration_mends_no_other_fault():
    field = Field("t1").hear(MISSED, times=5).send(None).hear(**UNCALIBRATED).hear()
    assert field.link().fault == "missing"


def test_a_sensor_with_nothing_measured_may_change_its_unit_and_starts_afresh_when_it_is_calibrated():
    field = Field().send(10).hear(MISSED).hear(-40, **UNCALIBRATED)
    assert (field.link().gain_db, field.sensor.hears_fully) == (-50, True)
    assert (field.hear(-100).link().gain_db, field.link().fault) == (-110, None)


def test_a_link_is_measured_anew_at_a_new_place():
    field = Field("t1").move(-500).hear(-120)
    assert (field.link().at.x_m, field.link().gain_db, field.link().fault) == (-500, -130, None)


def test_a_link_that_was_never_measured_moves_even_by_a_miss():
    link = Field().send(10).hear(Pilot(False, -150, 0)).move().hear(MISSED).link()
    assert (link.at.x_m, link.at_most_db) == (250, (-150,))


@pytest.mark.parametrize("flaw", SPOILT)
def test_a_spoilt_reading_from_a_new_place_is_carried_back_to_the_old(flaw):
    link = Field("t1").move().hear(-81, **flaw).link()
    assert (link.at.x_m, link.at_least_db) == (100, pytest.approx(-100, abs=0.1))


def test_an_undeclared_pilot_does_not_replace_the_link_from_the_last_place():
    assert Field("t1").move().send(None).hear(-80).link().at.x_m == 100


@pytest.mark.parametrize(("bound_db", "is_expected"), [(-116, True), (-114, False)])
def test_a_pilot_from_a_new_place_is_expected_only_with_two_sigmas_of_shadowing_to_spare(bound_db, is_expected):
    # It should be at -91 dBm. Over 150 m the sigma is 9.1 dB, and a fault takes 6 dB: -115.2 dBm.
    link = Field("t1").move().hear(Pilot(False, bound_db, 0)).link()
    assert (link.at.x_m, link.is_expected) == (100, is_expected)


def test_a_capture_during_a_move_and_a_cut_is_held_against_what_the_new_place_should_give():
    field = Field("t1").move().send(0, ago_s=1).hear(-95, age_s=1)
    assert field.link().gain_db == pytest.approx(-101, abs=0.1)


@pytest.mark.parametrize(("level_db", "gain_db"), [(0, -100), (-10, -100), (-20, -90)])
def test_a_fall_of_10_db_goes_along_with_a_move_and_counts_once_if_it_was_the_transmitters_own(level_db, gain_db):
    field = Field("t1").hear(-110, times=2)
    field.t1.level_db = level_db
    assert field.move().hear(-100).link().gain_db == pytest.approx(gain_db)


def test_a_sensor_that_falls_just_as_a_transmitter_moves_is_shown_up_by_the_other_pilot():
    assert Field("t1", "t2").move().hear(-100, -110).link().gain_db == pytest.approx(-100)


def test_a_fall_of_only_one_of_two_other_pilots_is_not_the_sensors():
    third = "receivers:", "  t3: {position: [0, 100], power_dbm: 30}\nreceivers:"
    assert Field("t1", "t2", "t3", edits=[third]).move().hear(-100, -110, -100).link().gain_db == pytest.approx(-110)


@pytest.mark.parametrize("other", [MISSED, -100])
@pytest.mark.parametrize(("power_db", "fault", "gain_db"), [(-130, "fallen", -117.75), (-105, None, -115)])
def test_a_missing_link_is_not_mended_by_being_heard_far_too_low_from_a_new_place(other, power_db, fault, gain_db):
    # At 315 m and not 300 m it should be at -110.6 dB. The 15 m give a sigma of 3.6 dB, of which two are allowed.
    link = Field("t1", "t2").hear(MISSED, other, times=5).move(85).hear(power_db, other, times=4).link()
    assert (link.fault, link.gain_db) == (fault, pytest.approx(gain_db, abs=0.1))


def test_a_deaf_sensor_is_not_mended_by_a_pilot_that_moved_while_it_was_off():
    field = Field("t1", "t2").send(None).hear(None, MISSED, times=5).send(None, name="t2")
    assert field.move(85).hear(-130, times=4).sensor.is_deaf


def test_an_older_fall_of_the_other_pilot_counts_by_its_mean_and_not_by_its_deepest_reading():
    for other in (-104, MISSED):
        field = Field("t1", "t2").hear(-100, -105.5).hear(-100, -104, times=12)
        assert field.move().hear(-100, other).link().gain_db == pytest.approx(-106, abs=0.01)


def test_a_pilot_that_is_off_or_has_moved_too_shows_nothing_of_the_sensor():
    off, moving = (Field("t1", "t2").hear(-100, -110, times=2) for _ in range(2))
    off.send(None, name="t2").move().hear(-100)
    moving.move(name="t2").hear(-100, -100).move().hear(-100, -100)
    assert [off.link().gain_db, moving.link().gain_db] == pytest.approx([-110, -110])


@pytest.mark.parametrize(("level_db", "baseline_db"), [(0, -100), (-4, -100), (-15, -95), (5, -105)])
def test_a_new_link_at_a_sensor_that_reads_10_db_low_is_put_10_db_higher(level_db, baseline_db):
    # The baseline is for the declared power, and a fall that the transmitter's level explains is not counted twice.
    field = Field("t1").hear(-110, times=2).send(10, name="t2")
    field.state.control.transmitters["t2"].level_db = level_db
    assert field.hear(-110, -100).link("t2").baseline_db == pytest.approx(baseline_db)


def test_a_sensor_reads_low_by_what_all_its_links_fell_for_as_long_as_one_is_down():
    field = Field("t1", "t2")
    lows_db = [field.hear(*pair, times=2).sensor.low_db for pair in [(-100, -110), (-104, -110), (-100, -110)]]
    lows_db += [field.hear(*pair).sensor.low_db for pair in [(-100, -102), (-98, -98)]]
    assert lows_db == pytest.approx([0, 4, 4, 2, 0])


def test_one_low_reading_does_not_make_a_sensor_read_low():
    assert Field("t1").hear(-110).sensor.low_db == 0


def test_a_rise_is_seen_through_a_sensor_that_reads_low():
    field = Field("t1", "t2").hear(-104, -104, times=2).hear(-100, -104)
    assert field.link().gain_db == pytest.approx(-106)


@pytest.mark.parametrize(
    ("other", "kind", "gain_db"),
    [(-100, "steady", -110), (-104, "steady", -106), (MISSED, "steady", -100), (MISSED, "bursts", -110)],
)
def test_a_rise_is_given_back_only_as_far_as_the_other_pilot_shows_the_sensor_to_be_sound(other, kind, gain_db):
    field = Field("t1", "t2").hear(-90, -100)
    field.state.control.transmitters["t2"].hearing.kind = kind
    assert field.hear(-100, other, times=2).link().gain_db == pytest.approx(gain_db)


def test_a_pilot_that_the_sensor_never_heard_does_not_keep_a_rise_from_being_given_back():
    field = Field("t1").send(10, name="t2").hear(-90, MISSED)
    field.state.control.transmitters["t2"].hearing.kind = "steady"
    assert field.hear(-100, MISSED, times=2).link().gain_db == pytest.approx(-110)


@pytest.mark.parametrize(
    ("t1", "t2", "is_deaf"),
    [(MISSED, MISSED, True), (-110, -110, True), (MISSED, -100, False), (-100, -100, False)],
)
def test_a_sensor_is_deaf_when_it_has_lost_a_link_and_hears_no_other(t1, t2, is_deaf):
    sensor = Field("t1", "t2").hear(t1, t2, times=5).sensor
    assert (sensor.is_deaf, sensor.hears_fully) == (is_deaf, not is_deaf)


def test_a_sensor_is_not_deaf_before_a_fault_or_for_the_fault_of_a_pilot_that_is_off():
    assert not Field("t1").hear(MISSED, times=4).sensor.is_deaf
    assert not Field("t1", "t2").hear(MISSED, -100, times=5).send(None).hear(None, MISSED).sensor.is_deaf


def test_one_doubtful_reading_of_its_last_sound_link_does_not_make_a_sensor_deaf():
    assert not Field("t1", "t2").hear(-110, -100, times=2).hear(-110, -103).sensor.is_deaf


def test_a_sensor_stays_deaf_while_nothing_is_on_the_air():
    sensor = Field("t1").hear(MISSED, times=5).send(None).hear(MISSED, times=3).sensor
    assert (sensor.is_deaf, sensor.hears_fully) == (True, False)


def test_neither_a_new_pilot_nor_a_doubtful_one_ends_deafness():
    assert Field("t1").hear(MISSED, times=5).send(10, name="t2").hear(MISSED, -100).sensor.is_deaf
    field = Field("t1", "t2").send(None, name="t2").hear(MISSED, times=5).send(10, name="t2")
    assert field.hear(MISSED, -103).sensor.is_deaf


def test_a_pilot_that_is_back_to_5_db_under_its_link_does_not_end_deafness():
    assert Field("t1").hear(-110, times=2).hear(-105, times=2).sensor.is_deaf


def test_hearing_one_pilot_as_before_ends_deafness_and_the_faults_of_links_that_cannot_be_tried():
    off, on = (Field("t1", "t2").hear(-90, -100).hear(MISSED, MISSED, times=5) for _ in range(2))
    off.send(None).hear(None, -100)
    on.hear(MISSED, -100)
    assert [(one.sensor.is_deaf, one.link().fault) for one in (off, on)] == [(False, None), (False, "missing")]
    assert (off.link().gain_db, off.link().baseline_db) == pytest.approx((-100, -110))


def test_recovery_from_deafness_leaves_a_link_with_no_fault_as_it_is():
    field = Field("t1").send(10, name="t2").hear(MISSED, MISSED, times=5).hear(-100, MISSED)
    assert (field.sensor.is_deaf, field.link("t2").missed_s) == (False, 6)


def test_the_fault_of_one_link_at_a_sound_sensor_outlasts_its_pilot():
    assert Field("t1", "t2").hear(MISSED, -100, times=5).send(None).hear(None, -100).link().fault == "missing"


@pytest.mark.parametrize(
    ("t1", "t2", "hears_fully"), [(-102.9, -110, True), (-103.1, -110, False), (MISSED, MISSED, False)]
)
def test_a_sensor_hears_fully_while_some_pilot_is_within_3_db_of_its_link(t1, t2, hears_fully):
    assert Field("t1", "t2").hear(t1, t2).sensor.hears_fully == hears_fully


@pytest.mark.parametrize("flaw", [{}, *SPOILT])
def test_a_sensor_that_expects_no_pilot_hears_fully_if_its_capture_is_whole(flaw):
    assert Field().hear(MISSED, **flaw).sensor.hears_fully == (not flaw)


def test_power_6_db_over_the_floor_is_excess_and_urgent_when_it_first_shows():
    field = Field()
    seen = [(field.listen(db).power_db, field.state.is_urgent) for db in (-99.1, -98.9, -90)]
    assert seen == [(None, False), (-98.9, True), (-90, False)]


def test_a_floor_beyond_a_noise_figure_of_30_db_is_excess_from_the_start():
    # -174 dBm/Hz + 63.1 dB Hz + 30 dB + 6 dB
    assert Field().listen(-70, noise_db=-70).threshold_db == pytest.approx(-74.9, abs=0.05)


def test_captures_with_lost_samples_do_not_lower_the_threshold():
    field = Field()
    field.listen(-105)
    assert field.listen(-120, noise_db=-120, times=2, lost_samples=True).threshold_db == pytest.approx(-99, abs=0.01)


@pytest.mark.parametrize(("clipped", "threshold_db"), [(False, -75), (True, -50)])
def test_a_strong_pilot_leaves_a_residue_25_db_down_or_as_much_as_itself_if_it_clips(clipped, threshold_db):
    excess = Field().send(10).listen(-105, Pilot(True, -40, 0.1, 0.1), Pilot(False, -20, 0), clipped=clipped)
    assert excess.threshold_db == pytest.approx(threshold_db)


def test_an_accepted_background_may_grow_by_3_db():
    field = Field()
    field.listen(-80)
    field.step(Accept())
    assert [field.listen(db).power_db for db in (-77.1, -76.9)] == [None, -76.9]


@pytest.mark.parametrize("flaw", [*SPOILT, {"t1": -104}])
def test_an_excess_is_ended_only_by_a_sensor_that_hears_fully(flaw):
    field = Field("t1")
    field.listen(-80, -100)
    assert field.listen(-105, **{"t1": -100} | flaw).power_db == -80
    assert field.listen(-105, -100).power_db is None


@pytest.mark.parametrize(("pilot_db", "power_db"), [(-102, -80), (-99.5, -82)])
def test_a_known_excess_does_not_shrink_through_its_sensor_reading_a_little_low(pilot_db, power_db):
    field = Field("t1")
    field.listen(-80, -100)
    assert field.listen(-82, pilot_db).power_db == pytest.approx(power_db)


def test_reading_a_little_low_makes_no_excess_of_what_is_under_the_threshold():
    assert Field("t1").listen(-100, -102).power_db is None


@pytest.mark.parametrize("names", [("t1",), ()])
def test_an_excess_outlasts_a_lost_calibration(names):
    field = Field(*names)
    field.listen(-80, *[-100] * len(names))
    excess = field.listen(-60, noise_db=-60, times=2, **UNCALIBRATED)
    assert (excess.is_dbm, excess.power_db) == (True, -80)


def test_a_sensor_that_changes_its_unit_finds_its_floor_anew():
    field = Field()
    field.listen(-105)
    excess = field.listen(-60, noise_db=-60, **UNCALIBRATED)
    assert (excess.is_dbm, excess.power_db, excess.threshold_db) == (False, None, -54)


def test_a_sensor_that_first_reports_its_band_without_its_calibration_is_judged_in_its_own_unit():
    assert not Field("t1").listen(-60, noise_db=-60, **UNCALIBRATED).is_dbm


@pytest.mark.parametrize(("fading", "threshold_db"), [(0, -74.04), (25, -67.54)])
def test_a_declared_payload_explains_its_own_power_and_6_db_and_more_in_fading_air(fading, threshold_db):
    field = Field("t1").send(30, pilot_dbm=10)  # The payload is 990 mW, or 29.96 dBm.
    field.state.air.fading = fading
    assert field.listen(-105, -100).threshold_db == pytest.approx(threshold_db, abs=0.01)


def test_the_payloads_of_two_transmitters_add_up():
    field = Field("t1", "t2").send(30, pilot_dbm=10).send(30, name="t2", pilot_dbm=10)
    assert field.listen(-105, -100, -100).threshold_db == pytest.approx(-71.03, abs=0.01)


@pytest.mark.parametrize(("pilot", "threshold_db"), [(-100, -99), (MISSED, -94), (None, -94)])
def test_a_pilot_explains_power_only_where_it_was_not_found_and_taken_out(pilot, threshold_db):
    assert Field("t1").listen(-105, pilot).threshold_db == pytest.approx(threshold_db)


@pytest.mark.parametrize(("offset_hz", "threshold_db"), [(2e6, -74), (-2e6, -74), (2.1e6, -99), (-2.1e6, -99)])
def test_a_transmitter_on_another_channel_explains_power_only_if_the_two_overlap(offset_hz, threshold_db):
    field = Field("t1").send(30, center_hz=915e6 + offset_hz)
    assert field.listen(-105, MISSED).threshold_db == pytest.approx(threshold_db)


def test_a_transmitter_that_is_off_explains_nothing():
    assert Field("t1").send(None).listen(-105, MISSED).threshold_db == -99


@pytest.mark.parametrize(("is_named", "threshold_db"), [(False, -99), (True, -74.04)])
def test_an_excess_is_explained_once_its_owner_is_named(is_named, threshold_db):
    field = Field("t1")
    field.t1.excess = OwnedExcess(6, is_named, over_db=20)
    assert field.listen(-105, -100).threshold_db == pytest.approx(threshold_db, abs=0.01)


def test_a_named_owner_that_says_it_is_off_explains_all_its_power_although_its_pilot_is_found():
    field = Field("t1").send(None)
    field.t1.excess = OwnedExcess(6, True, fixed_dbm=30)
    assert field.listen(-105, -80).threshold_db == pytest.approx(-74)


@pytest.mark.parametrize(("pilot_db", "threshold_db"), [(-110, -74), (-90, -64)])
def test_a_payload_is_expected_at_the_higher_of_its_link_and_what_its_pilot_now_shows(pilot_db, threshold_db):
    field = Field("t1").hear(-100, times=3).send(30, pilot_dbm=10)
    field.state.air.fading = 25  # So one reading hardly moves the link, and 6.5 dB more is allowed.
    assert field.listen(-105, pilot_db).threshold_db == pytest.approx(threshold_db + 6.5, abs=0.05)


def test_a_payload_is_expected_at_the_lower_bound_that_a_spoilt_reading_gave():
    field = Field("t1").send(30, pilot_dbm=10).hear(-90, lost_samples=True)
    assert field.listen(-105, MISSED).threshold_db == pytest.approx(-64)


def test_a_spoilt_reading_of_a_link_that_was_never_measured_explains_no_later_power():
    field = Field().send(30, pilot_dbm=10).hear(-90, lost_samples=True)
    assert field.listen(-80, MISSED).power_db == -80


def test_a_pilot_that_was_not_found_may_be_just_under_its_bound_unless_it_was_measured_at_this_place():
    fields = Field(), Field("t1").move(), Field("t1")
    found = [one.send(30, pilot_dbm=10).listen(-105, Pilot(False, -90, 0)).threshold_db for one in fields]
    assert found == pytest.approx([-64, -64, -74])


def test_a_transmitter_with_no_link_explains_only_what_the_search_for_its_pilot_leaves_room_for():
    starting = Field().send(30, ago_s=1, pilot_dbm=10).listen(-105, Pilot(False, -90, 0))
    assert (starting.threshold_db, Field().send(30).listen(-105).threshold_db) == pytest.approx((-64, -99))


@pytest.mark.parametrize(
    ("span_s", "ago_s", "is_excess"), [(1, 1.2, False), (1, 1.4, True), (9, 2.2, False), (9, 2.4, True)]
)
def test_a_payload_that_has_ended_explains_the_loudest_moment_of_two_periods_at_most(span_s, ago_s, is_excess):
    field = Field("t1").send(30, pilot_dbm=10).send(10, ago_s)
    assert (field.listen(-80, -100, span_s=span_s).power_db is not None) == is_excess


def test_at_a_longer_period_a_payload_that_has_ended_explains_the_loudest_moment_for_longer():
    field = Field("t1", edits=[("name: field", "name: field\nperiod_s: 5")]).send(30, pilot_dbm=10).send(10, ago_s=4)
    assert field.listen(-80, -100, span_s=5).power_db is None


def test_a_payload_that_began_after_the_capture_explains_the_loudest_moment():
    field = Field("t1").send(30, ago_s=1, pilot_dbm=10)
    assert field.listen(-80, -100, span_s=1, age_s=2).power_db is None


@pytest.mark.parametrize(("capture_db", "seen"), [(-85, (None, -74)), (-82, (-82, -84.46))])
def test_a_payload_that_was_cut_does_not_explain_a_capture_that_came_after_the_cut(capture_db, seen):
    field = Field("t1").send(30, pilot_dbm=10).send(20, ago_s=1, pilot_dbm=10)  # 90 mW is 19.54 dBm.
    excess = field.listen(-80, -100, capture_db=capture_db, span_s=1)
    assert (excess.power_db, excess.threshold_db) == pytest.approx(seen, abs=0.05)


def test_an_excess_counts_at_its_loudest_and_not_as_it_was_in_the_capture():
    assert Field().listen(-70, capture_db=-80, span_s=1).power_db == -70


@pytest.mark.parametrize("level_db", [0, 5])
def test_no_chain_of_moves_is_credited_with_more_loss_than_one_move_from_the_first_place_could_give(level_db):
    """Halving the distance should add 9.03 dB, and 150 m leave a sigma of 9.10 dB: -110 + 9.03 - 1.645 * 9.10."""
    field = Field("t1").move(175).hear(-112, times=4).move(250).hear(-125, times=4)
    field.t1.level_db = level_db
    assert field.link().gain_db == pytest.approx(-135)
    assert field.kernel.evidence.links_db[0, 0] == pytest.approx(-115.94 + level_db, abs=0.02)
    field.step(Accept())
    assert (field.kernel.evidence.links_db[0, 0], field.link().origin) == (pytest.approx(-135), None)


@pytest.mark.parametrize(("fading", "fall_db", "carried_db"), [(0, 4, 4), (0, 0.8, 0), (4, 4, 0), (4, 20, 20)])
def test_a_move_carries_a_fall_unless_noise_or_fading_could_have_given_it(fading, fall_db, carried_db):
    field = Field("t1").hear(-100, times=4).hear(-100 - fall_db, times=12)
    field.state.air.fading = fading
    assert field.move().hear(-100).link().settling.shortfall_db == pytest.approx(carried_db, abs=0.01)


def test_a_move_does_not_turn_a_leak_into_the_baseline():
    field = Field("t1").hear(-88, times=2)
    field.t1.level_db = 12
    assert field.move().hear(-79).link().baseline_db == pytest.approx(-101)


def test_an_acceptance_forgets_a_fallen_link_that_is_not_being_measured_since_it_may_have_been_mended():
    field = Field("t1").hear(-120, times=3).send(None).hear(MISSED)
    field.step(Accept())
    assert field.sensor.links == {}
