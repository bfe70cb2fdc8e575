"""What is worked out once from the zone."""

from dataclasses import replace

import pytest

from tests.fusion.kernel.bench import site_with


def fresh(*replacements):
    return replace(site_with(*replacements))


def test_arrays_follow_the_order_of_the_zone_file():
    site = fresh()
    assert site.names == ("t1", "t2")
    assert site.sensors_m[:, :2].tolist() == [[400, 0], [0, 400], [-400, 0], [0, -400], [283, 283]]


def test_a_risk_of_five_percent_puts_the_bound_1_645_sigmas_over_the_median():
    assert fresh().score.tolist() == [[pytest.approx(1.645, abs=1e-3)]]


@pytest.mark.parametrize(
    "change",
    [
        ("t2:", "t3:"),
        ("s5:", "s6:"),
        ("915e6", "925e6"),
        ("[0, 700]", "[0, 701]"),
        ("-80", "-80, path: {extra_loss_db: 9}"),
    ],
)
def test_other_transmitters_sensors_channels_places_or_paths_are_another_layout(change):
    assert fresh(change).layout != fresh().layout


def test_another_level_for_a_limit_is_the_same_layout():
    assert fresh(("-80", "-70")).layout == fresh().layout
