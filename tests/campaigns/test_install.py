"""Clampkit installed outside the checkout. With `--clean-installs`, its dependencies are installed afresh too."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

from clampkit.core import RunError
from clampkit.gui.system import check_qt
from support import ROOT, wait_until


def checked(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, encoding="utf-8", check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.timeout(1200)
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_the_window_and_a_plugin_run(source, request, tmp_path, monkeypatch):
    clean = request.config.getoption("--clean-installs")
    if source == "git" and not clean:
        pytest.skip("it builds the same wheel, and is left to --clean-installs")
    scripts = tmp_path / "env" / ("Scripts" if os.name == "nt" else "bin")
    venv.create(scripts.parent)
    pip = [sys.executable, "-m", "pip", "--python", scripts / "python", "install", *["--no-deps"] * (not clean)]
    if source == "wheel":
        shutil.copytree(ROOT, "copy", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "*.h5"))
        checked(sys.executable, "-m", "pip", "wheel", "--no-deps", "./copy")
        shutil.rmtree("copy")
    checked(*pip, next(Path().glob("*.whl")) if source == "wheel" else f"git+{ROOT.as_uri()}")
    packages = Path(checked(scripts / "python", "-c", "import sysconfig; print(sysconfig.get_path('purelib'))").strip())
    if not clean:  # a plain path, so that the editable install that it holds stays switched off
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    monkeypatch.setenv("CLAMPKIT_CONFIG", str(tmp_path / "config"))
    monkeypatch.delenv("CLAMPKIT_PLUGINS")
    monkeypatch.setenv("CLAMPKIT_TRANSPORT", "tcp")  # as on Windows
    monkeypatch.setenv("CLAMPKIT_CACHE", str(tmp_path / "cache"))
    clampkit = scripts / "clampkit"
    assert str(packages) in checked(scripts / "python", "-c", "import clampkit.core as c; print(c.__file__)")
    assert "finished" in checked(clampkit, "demo", "--fast")
    checked(clampkit, "plugin", "new", "mine")
    Path("mine.toml").write_text('module = "mine"\nrig = "bullfrog"\n[cells.cell]\ntype = "biological"')
    assert json.loads(checked(clampkit, "run", "mine.toml", "--fast", "--json"))["results"]
    try:
        check_qt()
    except RunError as error:
        pytest.skip(f"all but the window was tried: {error}")
    (tmp_path / "config" / "gui.json").write_text(json.dumps({"data_folder": str(tmp_path)}))
    with subprocess.Popen([clampkit, "gui", "demo"], stderr=subprocess.PIPE, text=True) as window:
        try:
            wait_until(lambda: (tmp_path / "config" / "sessions" / "default").exists())
            wait_until(lambda: "network" in checked(clampkit, "session", "status"))  # the demo's panel has loaded it
        finally:
            window.terminate()
        assert "Traceback" not in window.communicate()[1]
