import os
import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_all_that_the_demo_and_init_need(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    templates = Path("fusion/report/templates")
    assert set(os.listdir(tmp_path / "site" / templates)) == set(os.listdir(ROOT / templates))
    # Without `site`, the checkout's editable install is not on the path, so nothing can be borrowed from it.
    libraries = [entry for entry in sys.path if entry.endswith("site-packages")]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path / "site"), *libraries])}
    for arguments in (["init"], ["demo", "--epochs", "1"]):
        subprocess.run([sys.executable, "-S", "-m", "rdz", *arguments], cwd=tmp_path, env=environment, check=True)
    assert {"zone.yaml", "rdz-demo.png"} <= {path.name for path in tmp_path.iterdir()}
