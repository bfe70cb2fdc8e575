"""What has left the zone leaves the broker and Home Assistant."""

from fusion.publish.home_assistant import discovery
from fusion.publish.leftovers import Leftovers
from rdz import load_zone
from rdz.clock import Moment
from rdz.messages import Alert
from rdz.mqtt import Connection, Delivery
from rdz.mqtt.broker_address import BrokerAddress
from rdz.topics import Topic, Topics
from sim_backend.broker import LOOPBACK, free_port
from tests.fusion.loop import Loop
from tests.support import NO_BROKER, Mosquitto, wait_until

LARGER = (
    ("receivers:\n", "receivers:\n  école: {position: {x: 0, y: 310}, limit_dbm: -40}\n"),
    ("transmitters:\n", "transmitters:\n  t3: {position: {x: 0, y: 0}, power_dbm: 0}\n"),
    ("guard_m: 30", "guard_m: 30, limit_dbm: -40"),
)


def entities_of(zone):
    return {topic.name for topic, _ in discovery(zone)}


def test_the_record_alone_is_enough_to_withdraw_entities(write_zone):
    before, zone, sent = Loop(write_zone(*LARGER, name="before.yaml"), "pathloss"), load_zone(write_zone()), {}
    before.run(2)
    before.stop_fusion(is_crash=True)
    before.publish = lambda topic, message: sent.update({topic.name: message})
    before.start_fusion(zone)
    before.monitor.publisher.leftovers.keep_home_assistant_current()
    withdrawn = {name for name, message in sent.items() if message == b"" and name.startswith("homeassistant/")}
    assert withdrawn == entities_of(before.zone) - entities_of(zone) != set()


def test_a_retained_alert_is_withdrawn_only_after_fusion_could_have_raised_it(write_zone):
    withdrawn = []
    leftovers = Leftovers(load_zone(write_zone()), lambda topic, _: withdrawn.append(topic.name), ["dish"], {})
    for name in ("alert/leakage.dish", "alert/silent.s1", "receiver/dish", "fusion/power/t1"):
        assert leftovers.hear(Delivery(f"rdz/field/{name}", b"{}", retained=True))
    assert not leftovers.hear(Delivery("rdz/field/tx/t1/state", b"{}", retained=True))
    for second in range(6):
        leftovers.withdraw_found([], Moment(0, second))
    active = Alert(id="leakage.dish", kind="leakage", state="raised", since=0, place="", text="")
    leftovers.withdraw_found([active], Moment(0, 6))
    assert withdrawn == ["rdz/field/alert/silent.s1"]


def test_with_no_record_fusion_finds_them_on_a_secured_broker(write_zone, rdz, program, spawn, tmp_path, monkeypatch):
    address, topics = BrokerAddress(LOOPBACK, free_port(), tls=True), Topics("field")
    zone = write_zone((NO_BROKER, str(address)), ("period_s: 1", "period_s: 0.2"))
    rdz("broker", zone, "--out", tmp_path / "secure")
    broker = Mosquitto(program("mosquitto"), tmp_path / "secure", address)
    gone = topics.receiver("école"), topics.boundary_limit, topics.power("t3"), topics.alert("leakage.école")
    left = {topic.name: entity for topic, entity in discovery(load_zone(write_zone(*LARGER, name="before.yaml")))}
    left |= {topic.name: b"{}" for topic in gone}
    held = set()

    def connection(role, *subscriptions):
        monkeypatch.setenv("RDZ_CREDENTIALS", str(tmp_path / "secure" / "credentials" / role))
        return Connection(address, subscriptions)

    def still_held():
        while delivery := watcher.receive(0):
            (held.add if delivery.payload else held.discard)(delivery.topic)
        return held & left.keys()

    broker.start()
    try:
        with connection("dashboard", "rdz/field/#", topics.discovery) as watcher, connection("fusion") as earlier:
            for name, payload in left.items():
                earlier.publish(Topic(name, None, retained=True), payload)
            wait_until(lambda: still_held() == left.keys())
            spawn("fusion", zone, "--home-assistant", "--method", "pathloss")
            wanted = entities_of(load_zone(zone))
            wait_until(lambda: still_held() == wanted)
    finally:
        broker.stop()
