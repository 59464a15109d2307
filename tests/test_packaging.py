"""The files that describe the package agree with each other."""

import configparser
import re
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parent.parent
SETUP = configparser.ConfigParser()
SETUP.read(ROOT / "setup.cfg", encoding="utf-8")
PINS = dict(re.findall(r"^([\w-]+)==(.+)", (ROOT / "constraints.txt").read_text(), re.M))


def test_conda_is_asked_for_the_petsc_of_the_scripts_and_for_no_library_of_pip():
    listed = (ROOT / "environment.yml").read_text().partition("dependencies:")[2]
    versions = dict(re.findall(r"^ +- ([\w-]+)=?([\d.]*)", listed, re.M))
    assert versions["petsc"] == PINS["petsc"] == PINS["petsc4py"]
    assert ">=" + versions["python"] == SETUP["options"]["python_requires"]
    libraries = re.findall(r"^[\w-]+", SETUP["options"]["install_requires"], re.M)
    assert not versions.keys() & set(libraries)


def test_every_library_and_all_that_it_needs_is_pinned():
    listed = SETUP["options"]["install_requires"] + SETUP["options.extras_require"]["dev"]
    direct = list(map(Requirement, ["firedrake", "cython", *listed.split()]))
    assert all(PINS[canonicalize_name(one.name)] in one.specifier for one in direct)
    installed = {canonicalize_name(one.name): one for one in metadata.distributions()}
    for name in (name for name, one in installed.items() if one.version == PINS.get(name)):
        needs = map(Requirement, installed[name].requires or ())
        needs = (one for one in needs if not one.marker or one.marker.evaluate({"extra": ""}))
        assert {canonicalize_name(one.name) for one in needs} <= PINS.keys(), name


def test_the_citation_is_of_this_version():
    citation = (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert re.search(r"^version: (.*)", citation, re.M)[1] == SETUP["metadata"]["version"]


def packaged(section, folder):
    return {
        file
        for key, patterns in SETUP[section].items()
        for pattern in patterns.split(",")
        for file in folder(key).glob(pattern.strip())
    }


def test_a_wheel_carries_every_scenario_and_venue():
    wanted = {*ROOT.glob("demos/*.toml"), *ROOT.glob("meshes/*")}
    assert packaged("options.data_files", lambda _: ROOT) == wanted


def test_a_wheel_carries_every_file_of_the_package():
    files = (file for file in ROOT.glob("fem_mfg/**/*.*") if "__pycache__" not in file.parts)
    wanted = {file for file in files if file.suffix != ".py"}
    assert packaged("options.package_data", lambda name: ROOT / name.replace(".", "/")) == wanted
