"""The metrics, and the rules and the Grafana dashboard that read them, against the real Prometheus."""

import json
import re
import shutil
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.error import URLError
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
from prometheus_client import generate_latest

from fusion.publish.prometheus import Metrics, serving_metrics
from rdz.messages import FusionHealth
from rdz.messages.emitters import MeasuredPower, Stranger
from sim_backend.broker import LOOPBACK, free_port
from tests.fusion.loop import Loop
from tests.support import wait_until

CONFIG = Path(__file__).parents[3] / "config"
GRAFANA = json.loads((CONFIG / "grafana.json").read_text())
CHOICES = {"$zone": "field", "$receiver": ".+", "$transmitter": ".+", "$sensor": "s1", "$__interval": "1s"}
TOWER = ("receivers:\n", "receivers:\n  tower: {position: {x: 9000, y: 0}, limit_dbm: -40}\n")
ALL_BUT_S3 = [f"s{k}" for k in range(8) if k != 3]


class TappedLoop(Loop):
    def __init__(self, zone_path, metrics):
        self.metrics = metrics
        super().__init__(zone_path, "pathloss")

    def publish(self, topic, message):
        super().publish(topic, message)
        self.metrics.tap(topic, message)

    def samples(self):
        found = [one for family in self.metrics.collect() for one in family.samples]
        return {(one.name.removeprefix("rdz_"), *list(one.labels.values())[1:]): one.value for one in found}

    def have_everything_happen(self):
        """t1 ignores a stop, s3 is silent and a stranger sends."""
        del self.gates["t1"]
        self.tell("operator/tx/t1", {"stop": True})
        self.tell("node/s1/health", {"state": "ok", "calibration_age_days": 3})
        self.run(7, sensors=ALL_BUT_S3)
        self.publish(self.topics.stranger, Stranger(state="inside", p_inside=0.9, power_dbm=30))
        self.publish(self.topics.power("t1"), MeasuredPower(state="over", declared_dbm=30, measured_dbm=40))
        self.publish(self.topics.fusion_health, FusionHealth(reports=1, dropped=0, waiting=0, tick_s=0.1))


@pytest.fixture
def loop(write_zone):
    clock = {}
    made = clock["loop"] = TappedLoop(write_zone(TOWER), Metrics(lambda: clock["loop"].now.steady_s))
    made.run(6)
    return made


def test_sensors_alerts_and_stops_come_and_go(loop):
    sound = loop.samples()
    loop.have_everything_happen()
    troubled = loop.samples()
    assert troubled["alert_level", "permit.t1", "permit", "t1"] == 2
    assert troubled["transmitter_stop", "t1", "on_air"] == troubled["zone_stops",] == 1
    assert troubled["zone_serious_alerts",] >= 1
    assert {key[0] for key in troubled if key[0].startswith("sensor") and key[1] == "s3"} == {
        "sensor_state",
        "sensor_level",
        "sensor_age_s",
    }
    assert (troubled["sensor_state", "s3", "silent"], ("sensor_state", "s3", "ok") in troubled) == (1, False)
    loop.tell("operator/tx/t1", {"stop": False})
    loop.send("t1", None)
    loop.run(8)
    assert [key for key in loop.samples() if key[0] in ("alert_level", "transmitter_stop") and key not in sound] == []


def test_no_good_figure_outlives_a_stall_or_the_sensors(loop):
    assert {("zone_margin_db",), ("stranger_level",)} <= loop.samples().keys()
    last_s = loop.now.wall_s
    loop.wait(7.5)
    assert loop.samples() == {("zone_current",): 0, ("zone_level",): 3, ("zone_timestamp_seconds",): last_s}
    loop.run(7, sensors=[])
    blind = loop.samples()
    assert (blind["zone_current",], {("zone_margin_db",), ("stranger_level",)} & blind.keys()) == (1, set())


def test_promtool_accepts_the_rules_and_the_metrics(loop, program):
    def promtool(*arguments, **options):
        return subprocess.run([program("promtool"), *arguments], capture_output=True, text=True, check=False, **options)

    rule_tests = Path(__file__).with_name("prometheus_rules.yml")
    for arguments in (("check", "config", CONFIG / "prometheus.yml"), ("test", "rules", rule_tests)):
        assert (answer := promtool(*arguments)).returncode == 0, answer.stdout + answer.stderr
    loop.have_everything_happen()
    remarks = promtool("check", "metrics", input=generate_latest(loop.metrics).decode()).stderr.splitlines()
    # These names follow the keys on MQTT, and are kept.
    kept = r"rdz_\w+_(s|m|days) (metric names should not contain abbreviated units|use base unit .*)"
    assert [remark for remark in remarks if not re.fullmatch(kept, remark)] == []


@contextmanager
def prometheus(program, folder, target_port):
    """Runs the shipped configuration, only faster, and gives a function that calls its API."""
    shipped = (CONFIG / "prometheus.yml").read_text()
    (folder / "prometheus.yml").write_text(shipped.replace(":9477", f":{target_port}").replace(" 5s", " 1s"))
    shutil.copy(CONFIG / "prometheus-rules.yml", folder)
    address = f"{LOOPBACK}:{free_port()}"

    def ask(path, **query):
        with suppress(URLError), urlopen(f"http://{address}/api/v1/{path}?{urlencode(query)}") as answer:
            return json.load(answer)["data"]

    options = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/tsdb"]
    with subprocess.Popen([program, *options, f"--web.listen-address={address}"], stderr=subprocess.DEVNULL) as server:
        try:
            wait_until(lambda: ask("query", query="1"))
            yield ask
        finally:
            server.kill()


def chosen(expression):
    return re.sub(r"\$\w+", lambda found: CHOICES[found[0]], expression)


def test_every_query_of_the_dashboard_has_data_and_none_is_green_once_fusion_is_down(write_zone, program, tmp_path):
    def values(expression):
        return [float(one["value"][1]) for one in ask("query", query=chosen(expression))["result"]]

    port, fusion = free_port(), ExitStack()
    with prometheus(program("prometheus"), tmp_path, port) as ask, fusion:
        # With a long period, the metrics stay current for the whole test.
        zone = write_zone(TOWER, ("period_s: 1", "period_s: 60"))
        loop = TappedLoop(zone, fusion.enter_context(serving_metrics(LOOPBACK, port)))
        loop.run(6)
        loop.have_everything_happen()
        wait_until(lambda: values("rdz_fusion_dropped_total"))
        wait_until(lambda: values('ALERTS{alertname="RdzSeriousAlert", kind="permit", alertstate="firing"}'))
        targets = [(panel["title"], target) for panel in GRAFANA["panels"] for target in panel["targets"]]
        assert [title for title, target in targets if not values(target["expr"])] == []
        for variable in GRAFANA["templating"]["list"][1:]:
            series, label = re.fullmatch(r"label_values\((.+), (\w+)\)", chosen(variable["query"])).groups()
            assert ask(f"label/{label}/values", **{"match[]": series})
        read_by_rules = set(re.findall(r"rdz_\w+", (CONFIG / "prometheus-rules.yml").read_text()))
        assert read_by_rules <= set(ask("label/__name__/values"))

        fusion.close()
        wait_until(lambda: values('ALERTS{alertname="RdzFusionDown"}') and not values("rdz_zone_current"))
        shown = {title: found for title, target in targets if target["instant"] and (found := values(target["expr"]))}
        assert shown == {"Limits": [4]}
