"""A retained stop outlives real Mosquitto, whether our file is its whole configuration or is included from Debian's."""

import pytest

from rdz.messages import Order
from rdz.topics import Topics
from tests.support import Mosquitto, next_message, wait_until

ORDER = Topics("field").order_for_all


@pytest.mark.parametrize("linked", ["never", "before", "after"])
def test_a_stop_outlives_a_killed_broker_and_another_run(secured, rdz, program, tmp_path, monkeypatch, linked):
    out, system = tmp_path / "secure", tmp_path / "system"
    (system / "conf.d").mkdir(parents=True)
    (system / "mosquitto.conf").write_text(
        f"persistence true\npersistence_location {system}/\ninclude_dir {system / 'conf.d'}\n"
    )
    monkeypatch.setattr("rdz.broker.configuration.INCLUDED_FOLDER", system / "conf.d")
    monkeypatch.setattr("rdz.broker.configuration.SAVE_EVERY_S", 1)
    for moment in ("before", "after"):
        if linked == moment:
            (system / "conf.d/rdz.conf").symlink_to(out / "mosquitto.conf")
        if moment == "before":
            rdz("broker", secured.zone, "--out", out, "--certificates")
    database = (system if linked == "before" else out / "mosquitto") / "mosquitto.db"
    broker = Mosquitto(program("mosquitto"), out if linked == "never" else system, secured.address)
    broker.start()
    try:
        with secured.connection("operator") as operator:
            operator.publish(ORDER, Order(stop=True, reason="the observatory rang"))
            wait_until(lambda: database.exists() and b"observatory" in database.read_bytes())
        broker.stop()
        # Revoking the credentials that sent the stop must not withdraw it.
        rdz("broker", secured.zone, "--out", out, "--revoke", "operator")
        broker.start()
        with secured.connection("fusion", ORDER.name) as fusion:
            assert next_message(fusion, ORDER.name, timeout_s=30)["stop"]
    finally:
        broker.stop()
