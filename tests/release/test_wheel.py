"""What `make wheel` leaves in dist/ is complete, and works where there is no compiler and no checkout."""

import json
import os
import re
import shutil
import sys
import sysconfig
import tarfile
import venv
import zipfile
from functools import partial
from pathlib import Path

import pytest

from commands import ROOT, files_under, run


def source_files(folder):
    return {f"{folder}/{name}" for name in files_under(ROOT / folder) if not name.endswith(".so")}


@pytest.fixture(scope="module")
def wheel():
    (path,) = (ROOT / "dist").glob("sojourn-*.whl")
    return path


@pytest.fixture(scope="module")
def environment(wheel, tmp_path_factory):
    folder = tmp_path_factory.mktemp("environment")
    venv.create(folder, symlinks=True)
    pip = sys.executable, "-m", "pip", "--python", folder / "bin/python"
    run(*pip, "install", "--only-binary=:all:", "--no-compile", f"{wheel}[plot]", env=os.environ | {"PATH": ""})
    return folder


@pytest.fixture
def as_user(environment, tmp_path):
    """Runs a command in an empty folder, with only the new environment on PATH."""
    variables = {"PATH": str(environment / "bin"), "HOME": str(environment), "OMP_WAIT_POLICY": "passive"}
    return partial(run, cwd=tmp_path, env=variables | {"OMP_NUM_THREADS": "2"})


def test_wheel_holds_the_package_its_extensions_libgomp_and_the_licences_and_nothing_else(wheel):
    package = {name.removeprefix("python/") for name in source_files("python")}
    assert {"sojourn/py.typed", "sojourn/_core.pyi", "sojourn/models/triage/published.csv"} <= package
    suffix = sysconfig.get_config_var("EXT_SUFFIX")
    extensions = {name.removesuffix(".pyi") + suffix for name in package if name.endswith(".pyi")}
    licences = "LICENSE", "third_party/NOTICES.md", "third_party/libgomp-licence.txt"
    metadata = "METADATA", "WHEEL", "RECORD", "entry_points.txt", *(f"licenses/{name}" for name in licences)
    info = "-".join(wheel.name.split("-")[:2]) + ".dist-info"

    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if not name.endswith("/")}
    names.discard(f"{info}/sboms/auditwheel.cdx.json")  # Written only where a package manager owns libgomp.
    (libgomp,) = (name for name in names if name.startswith("sojourn.libs/libgomp-"))
    assert names == package | extensions | {libgomp} | {f"{info}/{name}" for name in metadata}


def test_wheel_has_the_oldest_tag_that_its_symbols_allow(wheel):
    report = " ".join(run(sys.executable, "-m", "auditwheel", "show", wheel).split())
    oldest = re.search(r'consistent with the following platform tag: "(manylinux_\w+)"', report)
    assert oldest, report
    assert oldest[1] in wheel.name


@pytest.mark.skipif(os.environ.get("TOOLCHAIN") == "system", reason="built for this machine's glibc")
def test_portable_wheel_needs_only_glibc_2_17(wheel):
    assert "manylinux_2_17_" in wheel.name


def test_sdist_holds_every_source_and_nothing_built():
    (path,) = (ROOT / "dist").glob("sojourn-*.tar.gz")
    with tarfile.open(path) as archive:
        names = {name.partition("/")[2] for name in archive.getnames()}
    needed = {"CMakeLists.txt", "pyproject.toml", "README.md", "LICENSE", "PKG-INFO"}
    assert needed.union(*map(source_files, ["cpp", "python", "third_party"])) <= names
    assert [name for name in names if re.search(r"^(build|dist|\.venv)/|\.(so|pyc)$", name)] == []


def test_demo_runs(as_user, tmp_path):
    shutil.copy(ROOT / "examples/triage.py", tmp_path)
    output = as_user("python", "triage.py")
    assert float(re.search(r"per unit time: ([\d.]+)", output)[1]) == pytest.approx(7.96611, abs=1e-5)
    assert (tmp_path / "triage.png").read_bytes().startswith(b"\x89PNG")


def test_command_line_solves_a_published_model(as_user):
    answer = json.loads(as_user("sojourn", "solve", "triage", "--json"))
    assert answer["converged"]
    assert answer["bounds"][0] <= answer["optimum"] <= answer["bounds"][1]


def test_every_extension_module_loads(as_user):
    stubs = (name for name in files_under(ROOT / "python") if name.endswith(".pyi"))
    for module in (name.removesuffix(".pyi").replace("/", ".") for name in stubs):
        assert as_user("python", "-c", f"import {module} as module; print(module.__file__)").endswith(".so\n")


def test_a_solve_runs_on_two_threads_of_the_bundled_libgomp(as_user, environment, tmp_path):
    shutil.copy(ROOT / "examples/triage.py", tmp_path)
    code = """
import json, os, pathlib, sojourn, triage
before = len(os.listdir("/proc/self/task"))
threads = sojourn.solve(triage.triage_model()).stats.threads
started = len(os.listdir("/proc/self/task")) - before
maps = pathlib.Path("/proc/self/maps").read_text().splitlines()
print(json.dumps([threads, started, list({line.split(maxsplit=5)[-1] for line in maps if "libgomp" in line})]))
"""
    threads, started, loaded = json.loads(as_user("python", "-c", code))
    assert (threads, started) == (2, 1)
    assert [Path(path).parent for path in loaded] == list(environment.glob("lib/*/site-packages/sojourn.libs"))
