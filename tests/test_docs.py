"""The manual's examples, and the files in `config/`."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from rdz import load_zone
from rdz.cli import COMMANDS, app_for
from rdz.zone import schema, simulation
from sim_backend.broker import free_port
from sim_backend.trials import Trial
from tests.support import NO_BROKER, write_sigmf, write_survey

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def blocks(language, *names):
    texts = [PAGES[name].read_text() for name in names or PAGES]
    return [block for text in texts for block in re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)]


def test_every_command_is_shown_and_every_example_of_one_parses():
    typed = re.findall(r"^\$ (.*)", "\n".join(blocks("console")), re.MULTILINE)
    lines = re.findall(r"(?:^|=\S+ |sudo )rdz ([^&\n]+)", "\n".join([*blocks("sh"), *typed]), re.MULTILINE)
    for words in (shlex.split(line, comments=True) for line in lines):
        app_for(words).parse_args(words, exit_on_error=False, print_error=False)
    manual = " ".join(path.read_text() for path in PAGES.values())
    assert (len(lines) > 30, [name for name in COMMANDS if f"rdz {name}" not in manual]) == (True, [])


def test_the_python_examples_run(write_zone, mosquitto, tmp_path, monkeypatch, capsys):
    zone = load_zone(write_zone((NO_BROKER, str(mosquitto.address))))
    write_survey(tmp_path / "survey.csv", Trial.on_a_ring(zone.simulation, 12).links)
    (tmp_path / "points.csv").write_text("rx_id,x,y\np,520,0\n")
    write_sigmf(tmp_path / "capture", 0.1 * np.resize(zone.pilots["t1"].cyclic_buffer(2.048e6), 30_000), 2.048e6)
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks("python"):
        exec(block, names)
    assert names["reading"].sources["t1"].power_db == pytest.approx(-20, abs=0.05)
    assert (names["estimate"].power_db.shape, "silent" in capsys.readouterr().out) == ((1, 3), True)
    assert len(names["NoiseRadio"](names["NoiseSettings"](kind="noise"), zone, "s0").capture(64).samples) == 64


def test_every_zone_file_in_the_manual_and_in_config_passes_check(rdz, tmp_path):
    texts = [block for block in blocks("yaml") if block.startswith("version") and "periods:" not in block]
    for text in (*texts, *(path.read_text() for path in (ROOT / "config").glob("*.yaml"))):
        (tmp_path / "zone.yaml").write_text(text)
        assert rdz.json("check", tmp_path / "zone.yaml")["ok"]


def test_the_manuals_scenario_holds_in_the_zone_that_init_writes(rdz, tmp_path):
    rdz("init", tmp_path / "zone.yaml")
    (tmp_path / "leak.yaml").write_text(blocks("yaml", "testing.md")[0])
    assert rdz.json("simulate", tmp_path / "leak.yaml")["ok"]


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\(docs/(.*?)\) \|", PAGES["README.md"].read_text(), re.MULTILINE)
    assert sorted([*listed, "README.md"]) == sorted(PAGES)


def test_the_udev_rules_and_the_blacklist_are_well_formed():
    def lines(name):
        return [line for line in (ROOT / "config" / name).read_text().splitlines() if line and line[0] != "#"]

    term = r'(SUBSYSTEM|GROUP|MODE|(ATTR|ENV){[\w/]+})==?"\w+"'
    assert all(re.fullmatch(f"{term}(, {term})+", line) for line in lines("60-rdz.rules"))
    assert lines("rdz-blacklist.conf") == ["blacklist dvb_usb_rtl28xxu"]


def test_every_key_and_public_name_is_in_the_manual():
    members = [*vars(schema).values(), *vars(simulation).values()]
    sections = [one for one in members if isinstance(one, type) and issubclass(one, schema.Section)]
    keys, page = {key for one in sections for key in one.model_fields}, PAGES["zone-file.md"].read_text()
    assert [key for key in keys if not re.search(f"[`{{ ]{key}[`:,}}]", page)] == []
    for package in ("rdz", "node", "fusion", "sim_backend"):
        listed = re.findall(f"^\\| `{package}` \\| (`.*) \\|$", PAGES["architecture.md"].read_text(), re.MULTILINE)[-1]
        assert sorted(re.findall(r"\w+", listed)) == sorted(import_module(package).__all__)


def test_every_link_leads_somewhere():
    for page in PAGES.values():
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists()
            headings = re.findall("^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else [""]
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


def test_the_tutorial_ends_in_a_report_of_its_leak(program, tmp_path):
    program("mosquitto")
    port = str(free_port())
    (tmp_path / "site.yaml").write_text(blocks("yaml", "tutorial.md")[0].replace("18883", port))
    script = "\n".join(blocks("sh", "tutorial.md")).replace("18883", port)
    script = script.replace("rdz dashboard zone.yaml", "rdz dashboard zone.yaml --port 0")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    shell = subprocess.Popen(["bash", "-ec", script], cwd=tmp_path, env=environment, start_new_session=True)
    try:
        assert shell.wait(200) == 0
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    report = (tmp_path / "report.html").read_text()
    assert [
        text for text in ("t1 was told to reduce", "t1 radiates 60.0 dBm", "end of the day") if text not in report
    ] == []
