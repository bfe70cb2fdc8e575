from contextlib import contextmanager

import pytest

from rdz.mqtt import Connection
from rdz.mqtt.broker_address import BrokerAddress
from sim_backend.broker import LOOPBACK, free_port
from tests.support import NO_BROKER, Mosquitto


@pytest.fixture
def secured(write_zone, rdz, program, tmp_path, monkeypatch):
    address = BrokerAddress(LOOPBACK, free_port(), tls=True)
    zone = write_zone((NO_BROKER, str(address)))

    def connection(role, *subscriptions, out="secure", host=LOOPBACK):
        monkeypatch.setenv("RDZ_CREDENTIALS", str(tmp_path / out / "credentials" / role))
        return Connection(BrokerAddress(host, address.port, tls=True), subscriptions)

    @contextmanager
    def start(*options):
        rdz("broker", zone, "--out", tmp_path / "secure", *options)
        broker = Mosquitto(program("mosquitto"), tmp_path / "secure", address)
        broker.start()
        try:
            yield connection
        finally:
            broker.stop()

    start.zone, start.address, start.connection = zone, address, connection
    return start
