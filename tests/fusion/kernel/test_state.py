"""Saving and loading the state."""

import json
import math
from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from pydantic import ValidationError

from fusion.kernel import events
from fusion.kernel.state import PARTS, State, dump, load
from fusion.kernel.step import Kernel
from rdz.clock import Moment
from rdz.geometry import Position
from tests.fusion.kernel.bench import Bench

NO_LIMIT = ("receivers:\n  dish: {position: [0, 700], limit_dbm: -80}\n", "")


def saved(state):
    return {part: json.loads(dump(state, part)) for part in PARTS}


def assert_same(one, other, path="state"):
    if is_dataclass(one):
        assert type(one) is type(other), path
        for field in fields(one):
            assert_same(getattr(one, field.name), getattr(other, field.name), f"{path}.{field.name}")
    elif isinstance(one, dict | list | tuple):
        assert (type(one), len(one)) == (type(other), len(other)), path
        for key in one if isinstance(one, dict) else range(len(one)):
            assert_same(one[key], other[key], f"{path}[{key}]")
        assert not isinstance(one, dict) or list(one) == list(other), path
    elif isinstance(one, np.ndarray):
        assert np.array_equal(one, other, equal_nan=True), path
    else:
        assert one == other or (math.isnan(one) and math.isnan(other)), path


def assert_survives(state):
    loaded = load(saved(state))
    for part in PARTS:
        assert_same(getattr(state, part), getattr(loaded, part), part)


def eventful():
    """A fault, a move, a stranger, an offence, orders, a jump of the clock, and a sensor with no calibration."""
    bench = Bench()
    bench.run(3, sensors=["s1", "s2", "s3"])
    bench.changes_db = {"s1": -20, ("s2", "t1"): -60}
    bench.run(2, sensors=["s1", "s2", "s3"])
    bench.declare("t2", 5, position=Position(-50, 20, 3), experiment_at=Position(0, 0, 2))
    for band in (events.Band(-105, -105, -105, 1, 20), events.Band(-105, -40, -40, 1, 20)):
        bench.report("s3", band=band)
    bench.report("s4", calibration_sigma_db=math.inf, clipped=True)
    power = events.PowerMeasured("t1", events.Measured(20, 19, 21), 10, True, True)
    bench.now = Moment(bench.now.wall_s + 1000, bench.now.steady_s)
    for event in (
        events.Owner(power, "named"),
        events.Emitter({"dish": -90.5}, {"s3": -math.inf}),
        events.Suspicion("t2", 25),
        events.Command("t1", True, "Überflug", bench.now.wall_s - 0.25),
        events.Command("t1", False),
        events.MemoryLost(),
        replace(fit := bench.state.fit, gains=replace(fit.gains, retuned_db={925e6: np.array([[-math.inf, 1 / 3]])})),
    ):
        bench.step(event)
    return bench


def test_a_new_state_is_loaded_as_it_was_saved():
    assert_survives(State())


def test_a_state_with_a_history_is_loaded_as_it_was_saved():
    assert_survives(eventful().state)


def test_no_field_is_lost_when_it_differs_from_its_default():
    def alter(one):
        for field in fields(one) if is_dataclass(one) else ():
            value = getattr(one, field.name)
            if type(value) in (bool, int, float) and not one.__dataclass_params__.frozen:
                is_number = type(value) is not bool
                setattr(one, field.name, (value + 1 if math.isfinite(value) else 7.5) if is_number else not value)
            for inner in value.values() if isinstance(value, dict) else [value]:
                alter(inner)

    alter(state := eventful().state)
    assert_survives(state)


@pytest.mark.parametrize("zone", [(), (NO_LIMIT,)])
def test_a_loaded_state_decides_as_the_saved_one_would_even_with_no_limit_at_all(zone):
    bench, resumed = Bench(*zone), Bench(*zone)
    bench.run(3)
    assert bench.state.fit
    assert_survives(bench.state)
    resumed.kernel, resumed.now, resumed.decision = (
        Kernel(bench.site, load(saved(bench.state))),
        bench.now,
        bench.decision,
    )
    resumed.step(events.Start("boot"))
    assert resumed.run(2, refits=False) == bench.run(2, refits=False)


def test_a_part_that_was_never_stored_starts_empty_and_the_others_are_loaded():
    state = load({"orders": saved(eventful().state)["orders"], "prior": "not stored"})
    assert (list(state.orders), state.air.sensors, state.fit, state.prior) == (["t1", "*"], {}, None, None)


@pytest.mark.parametrize("damaged", [None, {"a": 1}, "text", [[1, 2], [3]]])
def test_a_damaged_array_is_refused_as_any_other_damage_is(damaged):
    bench = Bench()
    bench.run(2)
    with pytest.raises(ValidationError):
        load({"fit": saved(bench.state)["fit"] | {"links_db": damaged}})
