"""What differs between operating systems works on this one, and stays in its few files."""

import re
import subprocess
import sys

import pytest

from pages import ROOT
from sojourn._base import system


def python(code, *arguments):
    command = [sys.executable, "-c", "import os, sys; from sojourn._base import system\n" + code, *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def test_a_claim_keeps_other_processes_from_claiming_but_not_from_reading(tmp_path):
    path = tmp_path / "checkpoint"
    path.write_bytes(b"row\n")
    with python("f = open(sys.argv[1], 'a+b'); print(system.claim(f), flush=True); sys.stdin.read()", path) as other:
        assert other.stdout.readline() == "True\n"
        with open(path, "a+b") as file:
            assert not system.claim(file)
        assert path.read_bytes() == b"row\n"
    with open(path, "a+b") as file:
        assert system.claim(file)
        file.write(b"more\n")
    assert path.read_bytes() == b"row\nmore\n"


def test_a_child_learns_that_its_parent_has_ended():
    child = "import sys; from sojourn._base import system; system.wait_for_parent(int(sys.argv[1])); print('alone')"
    start = "import subprocess; subprocess.Popen([sys.executable, '-c', sys.argv[1], str(os.getpid())], stdout=1)"
    with python(start, child) as parent:
        assert parent.stdout.read() == "alone\n"


@pytest.mark.timeout(60, method="thread")
def test_an_alarm_rings_until_its_handler_stops_the_work():
    rings = []

    def handler(*_):
        rings.append(1)
        if len(rings) == 3:
            raise TimeoutError

    with pytest.raises(TimeoutError), system.alarm(0.01, 0.01, handler):
        any(False for _ in iter(int, 1))
    assert len(rings) >= 3


def matches(pattern, folder, suffixes, exempt):
    paths = (path for path in (ROOT / folder).rglob("*") if path.suffix in suffixes and exempt not in path.parents)
    return [(path.name, found[0]) for path in paths for found in re.finditer(pattern, path.read_text("utf-8"), re.M)]


def test_no_other_python_module_asks_which_system_it_is_on():
    pattern = (
        r"sys\.platform|os\.name\b|\b(fcntl|msvcrt|ctypes|longdouble)\b|os\.(fork|sched_|[gs]etxattr)|SIG(ALRM|KILL)"
    )
    assert matches(pattern, "python", [".py"], ROOT / "python/sojourn/_base/system") == []


def test_the_rest_of_the_engine_assumes_no_system():
    system_header = r"#include <(sys/|(unistd|pthread|sched|windows|omp)\.h)|__linux__|__APPLE__|_WIN32|_OPENMP"
    varying_width = r"^[^/\"\n]*(?<!long )\blong\b(?! long)"
    with_destructor = r"^[^/\n]*thread_local (?!\S+[*&] |(bool|int|Index|double) )"  # See `new_for_thread`.
    pattern = "|".join([system_header, varying_width, with_destructor, r"\bM_[A-Z]{2,4}2?\b|\b(fma|fesetenv)\("])
    assert matches(pattern, "cpp", [".cpp", ".hpp"], ROOT / "cpp/src/support/system") == []
