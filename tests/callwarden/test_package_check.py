"""Callwarden refuses to start when another package has the name of one of its own."""

import os
import shutil
import subprocess
import sys
import tomllib

import pytest

from callwarden.package_check import PACKAGES
from tests.support.corpus import ROOT


def start(folder, *options):
    """Run the command line with `folder` first on the path."""
    return subprocess.run(
        [sys.executable, "-P", *options, "-m", "callwarden", "--help"],
        env=os.environ | {"PYTHONPATH": str(folder)},
        capture_output=True,
        text=True,
    )


@pytest.fixture
def site(tmp_path):
    """Return a folder that holds our packages, as pip leaves it."""
    for name in ("callwarden", *PACKAGES):
        shutil.copytree(ROOT / name, tmp_path / name)
    installed(tmp_path, "callwarden", [f"{name}/__init__.py" for name in PACKAGES])
    return tmp_path


def installed(site, name, files):
    (info := site / f"{name}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Name: {name}\nVersion: 1\n")
    (info / "RECORD").write_text("".join(f"{file},,\n" for file in files))


@pytest.mark.parametrize("file", ["plumbing/__init__.py", "registry.py"])
def test_a_package_earlier_on_the_path_is_named_and_never_run(tmp_path, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text("print('It ran.')")
    done = start(tmp_path)
    assert done.returncode == 1
    assert done.stdout == ""
    assert f"from {tmp_path / file}" in done.stderr
    assert "environment of its own" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("file", ["audit/helpers.py", "audit.py"])
def test_a_distribution_that_shares_a_name_in_the_same_folder_is_named(site, file):
    installed(site, "acme_tools", [file])
    done = start(site)
    assert done.returncode == 1
    assert 'acme_tools also provides "audit"' in done.stderr


def test_a_package_that_another_uninstall_emptied_asks_for_a_reinstall(site):
    (site / "registry/__init__.py").unlink()
    # Without site-packages, the checkout's own copy is not found in its place.
    done = start(site, "-S")
    assert done.returncode == 1
    assert '"registry" is missing' in done.stderr
    assert "must be reinstalled" in done.stderr


def test_similar_names_are_no_clash(site):
    installed(site, "acme_tools", ["acme/audit/__init__.py", "audit_tools/x.py", "registry_.py"])
    assert start(site).returncode == 0


def test_every_package_of_the_wheel_is_checked():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    shipped = project["tool"]["hatch"]["build"]["targets"]["wheel"]["only-include"]
    packages = {name for name in shipped if (ROOT / name / "__init__.py").exists()}
    assert packages == {"callwarden", *PACKAGES}
