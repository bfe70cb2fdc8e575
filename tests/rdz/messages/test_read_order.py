"""Whatever could mean stop, stops. Only a well-formed release releases."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rdz import InputError
from rdz.messages import MAX_MESSAGE_BYTES, Order, read_order
from tests.properties import cases

TEXT = st.text(st.characters(exclude_categories=()), max_size=250)
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | TEXT,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(TEXT, inner, max_size=3),
    max_leaves=4,
)
OTHER_KEYS = st.fixed_dictionaries({}, optional=dict.fromkeys(("v", "time", "reason", "note"), VALUES))


def test_an_empty_payload_is_no_order():
    assert read_order(b"") is None


@pytest.mark.parametrize("stop", [True, False])
def test_a_well_formed_order_is_read_as_it_is(stop):
    order = Order(time=1000, stop=stop, reason="lunch")
    assert (read_order(order.encode()), read_order(order.encode()).is_dated) == (order, True)
    undated = read_order(json.dumps({"stop": stop}).encode())
    assert (undated.stop, undated.is_dated) == (stop, False)


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b'{"stop": true, "reason": null}', ""),
        (b'{"stop": true, "reason": ["rain"]}', ""),
        (b'{"stop": true, "reason": "' + b"x" * 201 + b'"}', "x" * 200),
        (b'{"stop": true, "reason": "' + b"x" * MAX_MESSAGE_BYTES + b'"}', "x" * 200),
        (b'{"stop": true, "reason": "rain", "time": "2026-01-05T10:00:00"}', "rain"),
        (b'{"stop": true, "reason": "rain", "time": 1767607200000}', "rain"),
        (b'{"stop": true, "reason": "rain", "time": ' + b"9" * 5000 + b"}", "rain"),
        (b'{"stop": true, "reason": "rain", "v": 2}', "rain"),
        (b'{"stop": 0, "v": 2}', ""),
        (b'{"stop": null}', ""),
        (b'{"reason": "rain"}', "rain"),
        (b'{"stop": true, "reason": "a \\"wet\\" ma', 'a "wet" ma'),
        (b'{"stop": true, "reason": "caf\\u00', "caf"),
        (b'{"stop": true, "reason": "two\nlines"}', "two\nlines"),
        (b'{"stop": true, "reason": "caf\xe9 shut"}', "caf shut"),
        (b'{"stop": true, "reason": "a\\ud800b"}', "ab"),
        (b'{"stop": false', ""),
        (b'{"stop": false, "reason": "\xff"}', ""),
        (b'{"reason": "rain", "deep": ' + b"[" * 100_000, "rain"),
        (b"STOP", ""),
        (b"false", ""),
        (b" ", ""),
    ],
    ids=lambda value: ascii(value)[:60],
)
def test_anything_else_is_an_undated_stop_with_what_is_left_of_its_reason(payload, reason):
    order = read_order(payload)
    assert (order.stop, order.is_dated, order.reason) == (True, False, reason)


@pytest.mark.parametrize("fault", [{"v": 2}, {"reason": None}, {"reason": "\ud800"}, {"time": "2026-01-05T10:00:00"}])
def test_a_malformed_release_neither_releases_nor_stops(fault):
    with pytest.raises(InputError):
        read_order(json.dumps({"stop": False} | fault).encode())


@cases(300)
@given(OTHER_KEYS, st.integers(1, 400), st.binary(max_size=3), st.booleans())
def test_a_stop_stops_whatever_stands_beside_it_and_wherever_it_is_cut_off(keys, length, noise, is_cut):
    whole = json.dumps({"stop": True} | keys).encode()
    order = read_order(whole[:length] + noise if is_cut else whole)
    assert order.stop
    assert Order.decode(order.encode()).reason == order.reason


@cases(300)
@given(st.binary(min_size=1) | st.builds(lambda keys: json.dumps({"stop": False} | keys).encode(), OTHER_KEYS))
def test_only_what_decodes_as_a_release_releases_and_only_a_release_is_refused(payload):
    try:
        order = read_order(payload)
    except InputError:
        assert json.loads(payload)["stop"] is False
    else:
        assert order.stop or not Order.decode(payload).stop
