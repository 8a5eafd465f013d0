"""The C++ library, as compiled in build/release, installs, and other CMake projects can use it."""

import shutil
import sysconfig

import pytest

import sojourn as sj
from commands import ROOT, files_under, run
from pages import blocks

CONSUMER = ROOT / "tests/release/consumer"


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    """An installation that has been moved since it was made."""
    folder = tmp_path_factory.mktemp("install")
    run("cmake", "--install", ROOT / "build/release", "--component", "library", "--prefix", folder / "first")
    return (folder / "first").rename(folder / "moved")


def configure(source, build, **variables):
    definitions = (f"-D{name}={value}" for name, value in variables.items())
    run("cmake", "-G", "Ninja", "-S", source, "-B", build, "-DCMAKE_CXX_SCAN_FOR_MODULES=OFF", *definitions)


def test_example_builds_outside_the_tree_without_eigen(prefix, tmp_path):
    source, build = shutil.copytree(ROOT / "examples/cpp", tmp_path / "source"), tmp_path / "build"
    configure(source, build, CMAKE_PREFIX_PATH=prefix, CMAKE_DISABLE_FIND_PACKAGE_Eigen3="ON")
    run("cmake", "--build", build)
    assert "rejects from 6 jobs" in run(build / "admission")


def test_program_in_the_manual_prints_what_the_page_shows(prefix, tmp_path):
    program, shown = blocks(ROOT / "docs/cpp.md", "cpp", "text")
    source, build = shutil.copytree(ROOT / "examples/cpp", tmp_path / "source"), tmp_path / "build"
    (source / "admission.cpp").write_text(program)
    configure(source, build, CMAKE_PREFIX_PATH=prefix)
    run("cmake", "--build", build)
    assert run(build / "admission") == shown


def test_package_names_no_path_of_the_machine_that_built_it(prefix):
    texts = [path.read_text() for path in prefix.rglob("*.cmake")]
    assert texts
    assert not any(str(ROOT) in text or str(prefix.parent) in text for text in texts)


def test_every_header_is_installed_and_compiles_alone(prefix, tmp_path):
    headers = files_under(prefix / "include")
    assert headers == files_under(ROOT / "cpp/include")
    configure(CONSUMER, tmp_path, CMAKE_PREFIX_PATH=prefix, HEADERS=";".join(headers))
    run("cmake", "--build", tmp_path)


def test_version_is_that_of_the_python_package_and_serves_earlier_releases_only(prefix, tmp_path):
    configure(CONSUMER, tmp_path, CMAKE_PREFIX_PATH=prefix, SOJOURN_VERSION=f"{sj.__version__};EXACT")
    for version in "0.1", "0.1.0", "0.2", "":
        configure(CONSUMER, tmp_path, SOJOURN_VERSION=version)
    for version in "0.0", "0.99", "1.0", "0.1.0;EXACT":
        with pytest.raises(AssertionError, match=r"(compatible\s+with|exactly\s+matches)\s+requested\s+version"):
            configure(CONSUMER, tmp_path, SOJOURN_VERSION=version)


def test_as_a_subdirectory_it_gives_the_target_and_installs_nothing(tmp_path):
    eigen, build = sysconfig.get_path("purelib"), tmp_path / "build"
    configure(CONSUMER, build, SOJOURN_SOURCE=ROOT, CMAKE_PREFIX_PATH=eigen, HEADERS="sojourn/sojourn.hpp")
    run("cmake", "--build", build, "--target", "headers")
    run("cmake", "--install", build, "--prefix", tmp_path / "prefix")
    assert not (tmp_path / "prefix").exists()
