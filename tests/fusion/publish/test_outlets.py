"""What other dashboards are told, and the files in `config/` that read it."""

import json
import re
import tomllib
from pathlib import Path
from urllib.request import urlopen

import jsonschema
import pytest
from paho.mqtt.client import topic_matches_sub
from prometheus_client.parser import text_string_to_metric_families

from benchmarks.zones import ring_zone
from fusion.publish.home_assistant import discovery
from fusion.publish.prometheus import Metrics, serving_metrics
from rdz.messages.emitters import MeasuredPower, Stranger
from rdz.topics import Topics
from sim_backend.broker import LOOPBACK, free_port
from tests.fusion.loop import Loop

ROOT = Path(__file__).parents[3]
STRANGER = Stranger(state="outside", p_inside=0.02, limits={"dish": {"power_dbm": -70, "upper_dbm": -58}})


@pytest.fixture
def loop(write_zone):
    made = Loop(write_zone(("guard_m: 30", "guard_m: 30, limit_dbm: -75")), maps=True)
    made.run(8)
    return made


def numbers_on(pattern):
    """The keys that are numbers, on the one topic that the pattern names."""
    (topic,) = [t for t in Topics("+").every() if t.name == pattern]
    keys = topic.message.model_json_schema(mode="serialization")["properties"]
    return {key for key, one in keys.items() if re.search('"type": "(number|integer)"', json.dumps(one))}


def test_telegraf_names_only_what_is_published():
    (consumer,) = tomllib.loads((ROOT / "config/telegraf.conf").read_text())["inputs"]["mqtt_consumer"]
    # Telegraf joins nested keys with underscores.
    nested = {f"limits_*_{key}" for key in STRANGER.model_dump()["limits"]["dish"]}
    assert set(consumer["fieldinclude"]) <= nested.union(*map(numbers_on, consumer["topics"]))
    for topic in consumer["topics"]:
        (parsing,) = [one for one in consumer["topic_parsing"] if topic_matches_sub(one["topic"], topic)]
        assert {text.count("/") for text in parsing.values()} == {topic.count("/")}


def test_what_fusion_publishes_fits_the_schemas_and_every_topic_is_documented(loop, rdz):
    schemas, manual = json.loads(rdz("schemas")), (ROOT / "docs/mqtt.md").read_text()
    assert [name for name in schemas if f"`{name.replace('+', '<id>')}`" not in manual] == []
    assert {"fusion/map", "fusion/trend", "fusion/sensors", "event"} <= loop.published.keys()
    for topic in filter(loop.__getitem__, loop.published):
        (schema,) = [one["schema"] for name, one in schemas.items() if topic_matches_sub(name, topic)]
        jsonschema.validate(loop[topic], schema)


def test_the_trend_keeps_each_steps_peak_shows_gaps_and_outlives_a_restart(loop):
    first_dbm = loop["receiver/dish"]["upper_dbm"]
    again = Loop(
        loop.zone.path, remembered=json.loads(json.dumps(loop.monitor.memory())), start_s=loop.now.wall_s + 100
    )
    again.run(8)
    upper_dbm = again["fusion/trend"]["limits"]["dish"]["upper_dbm"]
    assert (len(upper_dbm), [value is None for value in upper_dbm[-12:]]) == (361, [False, *[True] * 9, False, False])
    assert upper_dbm[-12] > first_dbm + 1


def test_the_map_of_many_sources_stays_under_200_kb(tmp_path):
    loop = Loop(ring_zone(tmp_path, 4, 12, each_source={"power_dbm": -10}).path, "pathloss", maps=True)
    loop.run(2)
    assert 100_000 < len(loop.published["fusion/map"]) < 200_000


def test_prometheus_gets_the_numbers_and_no_zero_for_what_is_unknown(loop):
    def scraped():
        for name, message in loop.published.items():
            metrics.tap(type(loop.topics.model)(f"rdz/field/{name}", None, True), message)
        with urlopen(f"http://{LOOPBACK}:{port}/metrics") as answer:
            families = text_string_to_metric_families(answer.read().decode())
        return {(one.name, one.labels.get("id")): one.value for family in families for one in family.samples}

    with serving_metrics(LOOPBACK, port := free_port()) as metrics:
        assert scraped()["rdz_receiver_upper_dbm", "dish"] == pytest.approx(
            loop["receiver/dish"]["upper_dbm"], abs=0.01
        )
        loop.run(7, sensors=[])
        blind = scraped()
    assert (blind["rdz_zone_level", None], ("rdz_receiver_upper_dbm", "boundary") in blind) == (3, False)


def test_prometheus_gets_measured_power_and_the_stranger_until_they_are_gone():
    def samples():
        found = [one for family in metrics.collect() for one in family.samples if "timestamp" not in one.name]
        return {(one.name, *one.labels.values()): one.value for one in found}

    metrics, topics = Metrics(), Topics("field")
    metrics.tap(topics.power("t1"), MeasuredPower(state="over", measured_dbm=40, over_db=11))
    metrics.tap(topics.stranger, STRANGER)
    assert samples() == {
        ("rdz_power_measured_dbm", "field", "t1"): 40,
        ("rdz_power_over_db", "field", "t1"): 11,
        ("rdz_power_level", "field", "t1"): 2,
        ("rdz_stranger_p_inside", "field"): 0.02,
        ("rdz_stranger_level", "field"): 0,
        ("rdz_stranger_state", "field", "outside"): 1,
        ("rdz_stranger_at_power_dbm", "field", "dish"): -70,
        ("rdz_stranger_at_upper_dbm", "field", "dish"): -58,
    }
    metrics.tap(topics.power("t1"), b"")
    metrics.tap(topics.stranger, Stranger(state="none"))
    assert samples() == {("rdz_stranger_level", "field"): 0, ("rdz_stranger_state", "field", "none"): 1}


def test_home_assistants_entities_read_keys_that_are_published(loop):
    entities = {topic.name: json.loads(entity) for topic, entity in discovery(loop.zone)}
    assert len({entity["unique_id"] for entity in entities.values()}) == len(entities) == 25
    for topic, entity in entities.items():
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        key = re.fullmatch(r"{{ value_json\.(\w+) }}", entity["value_template"])[1]
        assert key in loop[entity["state_topic"].removeprefix("rdz/field/")]
