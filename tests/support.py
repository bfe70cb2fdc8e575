"""A test zone, a real broker, and small files."""

import json
import socket
import subprocess
import time

import numpy as np

from rdz.mqtt.broker_address import BrokerAddress
from sim_backend.broker import LOOPBACK, free_port

NO_BROKER = "mqtt://127.0.0.1:9"
"""Stands in the test zone until a test puts its own broker there. Nothing connects to it."""

ZONE = f"""\
version: 1
name: field
broker: {NO_BROKER}
period_s: 1
capture_s: 0.016
channel: {{center_hz: 915e6, sample_rate_hz: 2.048e6, max_offset_hz: 40e3}}
boundary: {{center: {{x: 0, y: 0}}, radius_m: 300, guard_m: 30}}
transmitters:
  t1: {{position: {{x: 120, y: -40}}, power_dbm: 30}}
  t2: {{position: {{x: -100, y: 80}}, power_dbm: 30, pilot_dbm: 24}}
receivers:
  dish: {{position: {{x: 305, y: 5}}, limit_dbm: -50}}
sensors:
""" + "".join(
    f"  s{k}: {{position: {{x: {300 * np.cos(k * np.pi / 4):.0f}, y: {300 * np.sin(k * np.pi / 4):.0f}}}, "
    "radio: {kind: sim}, calibration: {offset_db: -40}}\n"
    for k in range(8)
)


class Mosquitto:
    def __init__(self, program, folder, address=None, settings=""):
        """With an address, the folder holds a configuration already."""
        self.address = address or BrokerAddress(LOOPBACK, free_port())
        configuration = folder / "mosquitto.conf"
        if not address:
            tuning = "max_queued_messages 20000\nmax_inflight_messages 200\nset_tcp_nodelay true\n" + settings
            configuration.write_text(f"listener {self.address.port} {LOOPBACK}\nallow_anonymous true\n{tuning}\n")
        self._command = [program, "-c", configuration]

    def start(self):
        self._process = subprocess.Popen(self._command, stderr=subprocess.DEVNULL)
        wait_until(lambda: is_listening(self.address.port))

    def stop(self):
        self._process.kill()
        self._process.wait()


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


def wait_until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
    return result


def next_message(connection, topic, condition=lambda _: True, timeout_s=90):
    """The first message on a topic that meets a condition, as plain JSON."""
    deadline, seen = time.monotonic() + timeout_s, None
    while delivery := connection.receive(deadline - time.monotonic()):
        if delivery.topic == topic and condition(seen := json.loads(delivery.payload)):
            return seen
        if time.monotonic() > deadline:
            break
    raise AssertionError(f"nothing fitting came on {topic}; the last was {seen}")


def write_sigmf(stem, samples, rate_hz, captures=({"core:sample_start": 0},), datatype="cf32_le"):
    data = samples if isinstance(samples, bytes) else np.asarray(samples, np.complex64).tobytes()
    stem.with_suffix(".sigmf-data").write_bytes(data)
    header = {"core:datatype": datatype, "core:sample_rate": rate_hz, "core:version": "1.0.0"}
    stem.with_suffix(".sigmf-meta").write_text(json.dumps({"global": header, "captures": captures, "annotations": []}))
    return stem.with_suffix(".sigmf-meta")


def write_survey(path, links):
    rows = ["tx_id,tx_x,tx_y,rx_id,rx_x,rx_y,power_db,tx_power_dbm,sigma_db"]
    for i, (source, sensor) in enumerate(zip(links.source, links.sensor, strict=True)):
        power_dbm = links.sources.power_dbm[source]
        cells = links.sources.ids[source], *links.tx_m[i, :2], links.sensor_ids[sensor], *links.rx_m[i, :2]
        rows.append(",".join(map(str, (*cells, links.gain_db[i] + power_dbm, power_dbm, links.variance[i] ** 0.5))))
    path.write_text("\n".join(rows) + "\n")
    return path


class FakeUplink:
    """Stands in for an agent's uplink, and keeps the reports and health messages that it is given."""

    def __init__(self):
        self.reports, self.healths = [], []

    def report(self, report, *_):
        self.reports.append(report)

    def health(self, health, _):
        self.healths.append(health)
