import subprocess
import sys

import pytest

from rdz.cli import COMMANDS


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help_with_an_example(rdz, name):
    assert f"Example: rdz {name}" in " ".join(rdz(name, "--help").split())


def test_a_missing_file_or_flag_exits_with_one_message(rdz, tmp_path):
    assert "nowhere.yaml: cannot be read" in rdz.refusal("check", tmp_path / "nowhere.yaml")
    assert "--pilots" in rdz.refusal("measure", "a.sigmf-meta")


def test_a_node_loads_no_plotting_projection_or_fusion_code():
    code = "import sys, node.commands.run, node.radios.replay; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "node.agent" in loaded
    assert not {"matplotlib", "pyproj", "shapely", "fusion", "sim_backend"} & set(loaded)
