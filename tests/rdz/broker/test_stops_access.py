"""What a transmitter may learn of operators' stops, against real Mosquitto."""

from dataclasses import replace

from rdz import PermitClient
from rdz.broker.access import roles_of
from rdz.messages import Order, Permit, StopsInForce
from rdz.topics import Topics
from tests.support import wait_until

TOPICS = Topics("field")


def test_a_transmitter_reads_the_stops_that_concern_it_and_no_others(secured):
    with secured() as connection, connection("tx-t1", "rdz/field/#") as t1:
        assert t1.wait_until_ready(20)
        with connection("operator") as operator, connection("fusion") as fusion:
            assert operator.wait_until_ready(20) and fusion.wait_until_ready(20)
            for topic in TOPICS.order_for_all, TOPICS.order("t1"), TOPICS.order("t2"):
                operator.publish(topic, Order(stop=True))
            fusion.publish(TOPICS.stops, StopsInForce(stops={}))
        heard = {one.topic for one in iter(lambda: t1.receive(0.5), None)}
    assert heard == {TOPICS.order_for_all.name, TOPICS.order("t1").name, TOPICS.stops.name}


def test_under_an_older_access_list_an_advisory_transmitter_sends_and_obeys_its_permits(secured, monkeypatch):
    def older_roles(zone):
        roles = roles_of(zone)
        return roles | {"tx-t1": replace(roles["tx-t1"], reads=(TOPICS.permit("t1").name,))}

    monkeypatch.setattr("rdz.broker.folder.roles_of", older_roles)
    secured.zone.write_text(secured.zone.read_text().replace("power_dbm: 30}", "power_dbm: 30, advisory: true}"))
    with secured() as connection, connection("fusion") as fusion:
        connection("tx-t1")
        with PermitClient(secured.zone, "t1", lambda _: None) as client:

            def sends_after(**keys):
                fusion.publish(TOPICS.permit("t1"), Permit(valid_for_s=60, **keys))
                return client.grant is not None

            wait_until(lambda: client.grant, 20)
            wait_until(lambda: not sends_after(action="stop", by_operator=True), 20)
            wait_until(lambda: sends_after(action="continue", max_power_dbm=30), 20)
