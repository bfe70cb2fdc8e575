"""The gains to protect by. The prior says -90 dB and the fit -115 dB, so 25 dB of credit is at stake."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fusion.kernel import events
from fusion.kernel.credit import credit, exposure_of, fading_reserve_db
from fusion.kernel.excess import OwnedExcess
from fusion.kernel.exposure import Plan
from fusion.links import AT_LEAST, MEASURED
from rdz.geometry import Position
from tests.fusion.kernel.listening import GONE_DB, Listening

MOST = "s2 s3 s4 s5"
FAR_DISH_WITH_S2 = ("[0, 700]", "[0, 5000]"), ("[0, 400]", "[0, 4990]")
FARM = ("receivers:", "receivers:\n  farm: {position: [0, -900], limit_dbm: -80}")


class Crediting(Listening):
    def credit(self, is_period=True):
        self.step(events.Prior(self.gains(self.prior_db)))
        return credit(self.site, self.state, self.kernel.evidence, is_period)

    def gains_db(self, is_period=True):
        """From t1 to the first place: as remembered, as proven, and for permits."""
        found = self.credit(is_period)
        return pytest.approx(
            [one.mean_db[0, 0] for one in (found.remembered, found.proven, found.for_permits)], abs=0.01
        )


def fitted(*replacements):
    (bench := Crediting(*replacements)).listen(3)
    bench.fit()
    bench.credit()
    return bench


def test_without_a_fit_only_the_prior_counts():
    (bench := Crediting()).listen()
    assert (bench.gains_db(), bench.credit().is_measured.tolist()) == ([-90, -90, -90], [False, False])


def test_only_a_transmitter_that_is_heard_gets_the_fits_credit():
    found = fitted().credit()
    assert found.proven.mean_db.tolist() == found.for_permits.mean_db.tolist() == [[-115, -90]]
    assert found.is_measured.tolist() == [True, False]


def test_a_fit_that_is_worse_than_the_prior_counts_even_without_proof():
    (bench := fitted()).fit_db = -80
    bench.fit()
    assert bench.credit().proven.mean_db.tolist() == [[-80, -80]]


def test_without_credit_it_is_the_priors_upper_bound_that_holds():
    """The prior's sigma is 6 dB more than the fit's, and a risk of 5% is 1.645 sigmas."""
    (bench := fitted()).sigma_db = 10
    assert bench.credit().proven.mean_db[0, 1] == pytest.approx(-90 + 9.87, abs=0.01)


def test_a_links_rise_counts_towards_every_place_until_the_model_has_seen_it():
    (bench := fitted()).change(4, "s1")
    bench.listen()
    found = bench.credit()
    assert found.proven.mean_db.tolist() == [[-111, -90]]
    bench.fit()
    assert bench.gains_db() == [-115] * 3


def test_credit_without_proof_sinks_a_decibel_a_period_to_the_prior_and_permits_lead_by_four():
    (bench := fitted()).wait(61)
    assert bench.gains_db() == [-115, -114, -110]
    assert bench.gains_db(is_period=False) == [-115, -114, -110]
    assert bench.gains_db() == [-115, -113, -109]
    for _ in range(30):
        bench.credit()
    assert bench.gains_db() == [-115, -90, -90]


@pytest.mark.parametrize(("period_s", "lead_db"), [(0.5, 10), (2, 8)])
def test_permits_lead_by_what_sinks_in_a_period_and_the_time_to_obey(period_s, lead_db):
    """At 2 dB a period. To obey takes three periods, or 2 s if that is longer."""
    (bench := fitted()).wait(61)
    bench.site = replace(bench.site, policy=replace(bench.site.policy.for_period(period_s), sink_db=2))
    assert bench.gains_db() == [-115, -113, -113 + lead_db]


def test_only_the_credit_that_rests_on_stale_links_sinks_and_new_proof_gives_it_back():
    (bench := fitted()).fit(unproven_db=2)
    assert [bench.gains_db() for _ in range(3)] == [[-115, -114, -113], [-115, -113, -113], [-115, -113, -113]]
    bench.fit()
    assert bench.gains_db() == [-115] * 3
    bench.fit(unproven_db=2)
    assert bench.gains_db() == [-115, -114, -113]


def test_uncalibrated_sensors_earn_no_credit_even_for_a_while():
    (bench := Crediting()).listen(calibration_sigma_db=math.inf)
    bench.credit()
    bench.fit()
    assert (bench.gains_db(), bench.credit().is_measured[0]) == ([-115, -90, -90], False)


def test_a_sensor_that_cannot_hear_a_transmitter_does_not_keep_it_measured():
    (bench := Crediting()).change(GONE_DB, "s1")
    bench.send("t2", 30)
    bench.listen(7)
    bench.fit()
    bench.wait(60)
    bench.listen(1, "s1")
    assert bench.credit().is_measured.tolist() == [False, True]


def test_a_move_loses_all_credit_at_once_until_the_new_place_is_fitted():
    (bench := fitted()).move(80, 0)
    assert bench.credit().proven.mean_db[0, 0] == bench.credit().for_permits.mean_db[0, 0] == pytest.approx(-90)
    assert not bench.credit().is_measured[0]
    bench.listen()
    bench.fit()
    assert bench.gains_db() == [-115] * 3


def test_a_move_does_not_give_back_credit_that_had_run_out():
    (bench := fitted()).fit(unproven_db=10)
    for _ in range(10):
        bench.credit()
    bench.move(89, 0)
    bench.credit()
    bench.listen()
    bench.fit(unproven_db=10)
    assert bench.gains_db() == [-115, -105, -105]


def test_a_beacon_earns_no_credit_for_an_experiment_that_is_elsewhere():
    (bench := fitted()).send("t1", 30, experiment_at=Position(150, 0, 2))
    assert bench.gains_db() == [-115, -90, -90]


@pytest.mark.parametrize(("y_m", "nearer_db"), [(610, 0.915), (590, 0)])
def test_a_position_that_wanders_counts_where_it_is_nearer_and_permits_keep_the_wander_in_hand(y_m, nearer_db):
    """10 m in 100 m: 20·log(100/90) is 0.915 dB, and 20·log(110/100) is 0.828 dB."""
    (bench := Crediting()).move(0, 600)
    bench.listen()
    bench.fit()
    bench.move(0, y_m)
    assert bench.gains_db() == [-115 + nearer_db, -115 + nearer_db, -115 + nearer_db + 0.828]


def test_an_owners_excess_comes_out_of_its_permit():
    (bench := fitted()).t1.excess = OwnedExcess(6, over_db=7)
    assert bench.gains_db() == [-115, -115, -108]


def test_a_bound_may_worsen_on_incomplete_evidence_but_improves_only_on_complete():
    bench, found_db = fitted(), []
    for sensors, bench.fit_db in ((MOST, -120), (MOST, -112), ("s1 " + MOST, -120)):
        bench.listen(1, sensors)
        bench.fit()
        found_db.append(bench.credit().remembered.mean_db[0, 0])
    assert found_db == pytest.approx([-115, -112, -120])


def test_a_bound_does_not_improve_through_a_smaller_sigma_on_incomplete_evidence():
    (bench := fitted()).listen(1, MOST)
    bench.sigma_db = 3
    bench.fit()
    assert bench.gains_db() == [-115 + 1.645] * 3


def test_a_rise_is_not_counted_twice_where_the_bound_is_held():
    (bench := fitted()).listen(1, MOST)
    bench.fit_db = -120
    bench.fit()
    bench.change(3, "s2")
    bench.listen(1, MOST)
    assert bench.gains_db() == [-115] * 3


def test_each_limit_holds_its_own_bound():
    (bench := fitted(FARM)).listen(1, MOST)
    bench.fit_db = np.array([[-120], [-110]])
    bench.fit()
    assert bench.credit().remembered.mean_db[:, 0] == pytest.approx([-115, -110])


def test_a_fit_for_another_place_does_not_lower_the_bound_that_is_held():
    (bench := fitted()).fit_db = -120
    bench.fit()
    bench.send("t1", 30, experiment_at=Position(150, 0, 2))
    assert bench.gains_db() == [-115, -90, -90]


def test_ten_decibels_are_kept_in_hand_for_five_seconds_on_the_air_where_a_receivers_own_sensor_has_not_heard():
    (bench := Crediting(*FAR_DISH_WITH_S2)).listen(1, "s1 s3 s4 s5")
    bench.fit()
    assert bench.gains_db() == [-115, -115, -105]
    bench.t1.governor.on_air_s = 5
    assert bench.gains_db() == [-115] * 3


def test_the_opening_reserve_goes_once_the_receivers_own_sensor_is_in_the_fit():
    (bench := Crediting(*FAR_DISH_WITH_S2)).listen(1, "s2")
    assert bench.gains_db() == [-90, -90, -80]
    bench.fit()
    assert bench.gains_db() == [-115] * 3


@pytest.mark.parametrize(
    ("reading_db", "mean_db", "reserve_db"),
    [
        pytest.param(0.3, 0.3, 0, id="calm air"),
        pytest.param(0.5, 0.2, 0, id="a little noise, averaged well"),
        pytest.param(0.5, 0.5, 0.5, id="twice the mean's sigma beyond 0.25 dB"),
        pytest.param(6, 0.75, 2, id="and a fifth of a reading's beyond 1 dB"),
        pytest.param(0.5, 8, 0.5, id="the doubt of a move is no jitter"),
    ],
)
def test_the_reserve_for_fading_grows_with_the_jitter_of_the_links(reading_db, mean_db, reserve_db):
    links = Listening().listen().links
    links = replace(links, reading_variance=np.full(5, reading_db**2), variance=np.full(5, mean_db**2))
    assert fading_reserve_db(links) == pytest.approx([reserve_db, 0])


def test_the_reserve_for_fading_is_by_a_transmitters_own_measured_links():
    variance = np.array([1.0, 0, 0, 0, 0])
    links = replace(
        Listening().listen().links,
        source=np.array([0, 0, 0, 1, 1]),
        bound=np.array([MEASURED, AT_LEAST, AT_LEAST, MEASURED, MEASURED]),
        variance=variance,
        reading_variance=variance,
    )
    assert fading_reserve_db(links).tolist() == [1.5, 0]


def test_permits_keep_the_reserve_for_fading_only_where_they_rest_on_the_links():
    (bench := Crediting()).listen(pilots={"t1": events.Pilot(True, -80, 1.0)})
    assert bench.gains_db() == [-90] * 3
    bench.fit()
    assert bench.gains_db() == [-115, -115, -113.5]


@pytest.mark.parametrize(("center_hz", "power_dbm"), [(915e6, -85), (1830e6, -91.02), (457.5e6, -75.98)])
def test_another_channel_differs_by_free_space_and_by_the_terrain_loss_that_it_lacks(center_hz, power_dbm):
    bench = Crediting()
    exposure = exposure_of(
        bench.site, bench.state, replace(bench.gains(-115), retuned_db={457.5e6: np.full((1, 2), 3)})
    )
    plan = Plan(np.array([30, -np.inf]), np.full(2, center_hz))
    assert exposure.median_dbm(plan) == pytest.approx([power_dbm], abs=0.01)
