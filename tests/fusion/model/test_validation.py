from dataclasses import replace

import numpy as np
import pytest

from benchmarks.drives import drive, with_ends_exchanged
from fusion import fit
from fusion.links import AT_MOST
from fusion.model import validation
from fusion.model.methods import METHODS
from fusion.model.validation import cross_validate


@pytest.fixture
def few_fits(monkeypatch):
    """Small surveys are treated as large ones are: in folds of several batches."""
    monkeypatch.setattr(validation, "_FIT_WORK", 0)


def with_missed_pilots(links):
    floor_db = np.quantile(links.gain_db, 0.2)
    return replace(links, bound=AT_MOST * (links.gain_db < floor_db), gain_db=np.maximum(links.gain_db, floor_db))


@pytest.mark.parametrize(
    "links",
    [drive(72, 2), with_missed_pilots(drive(40)), with_ends_exchanged(drive(36, 6))],
    ids=["two transmitters", "missed pilots", "a moving transmitter"],
)
def test_no_reading_has_any_part_in_its_own_prediction(few_fits, links):
    own = (links.rx_m == links.rx_m[np.argmax(links.gain_db)]).all(axis=1)
    before, after = cross_validate(links)[0], cross_validate(replace(links, gain_db=links.gain_db + 25 * own))[0]
    for method in METHODS:
        held = own[before[method].rows]
        assert held.any()
        np.testing.assert_allclose(after[method].errors_db[held], before[method].errors_db[held] - 25, atol=1e-9)
        np.testing.assert_allclose(after[method].sigmas_db[held], before[method].sigmas_db[held], atol=1e-9)


def test_batches_score_as_single_places_do_whatever_the_order_of_the_rows(few_fits):
    links = drive(96).take(np.random.default_rng(0).permutation(96))
    score = cross_validate(links)[0]["joint"]
    assert sorted(score.rows) == list(range(96))
    assert score.rmse_db == pytest.approx(singly_db(links), rel=0.05)


def singly_db(links):
    model, rows = fit(links), np.arange(len(links))
    powers_db = [model.updated(links.take(rows != row)).predict(links.rx_m[[row]]).power_db[0, 0] for row in rows]
    return np.sqrt(np.mean((powers_db - links.sources.offsets_db[0] - links.gain_db) ** 2))


@pytest.mark.parametrize("rows", [200, 500, 600, 700, 5000])
def test_a_drive_is_never_solved_again_for_each_place(monkeypatch, rows):
    solved = []

    def counted(links, method):
        model = fit(links, "pathloss")
        solved.append(len(links) * (method == "joint"))
        return model

    monkeypatch.setattr(validation, "fit", counted)
    monkeypatch.setattr(METHODS["pathloss"], "predict", counting(METHODS["pathloss"].predict, predictions := []))
    assert len(cross_validate(drive(rows))[0]["joint"].rows) >= 200
    assert sum(solved) <= max(10_000, 5 * rows)
    assert len(predictions) <= len(METHODS) * 50


def counting(function, calls):
    return lambda *arguments: calls.append(arguments) or function(*arguments)
