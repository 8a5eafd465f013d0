"""Sweeps on a real Dask cluster, on the loopback interface."""

import os
import signal
import sys
import threading
import time
import types
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client, LocalCluster

import sojourn as sj
from sojourn._studies import sweep_file


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def waiting_time(load):
    return {"wait": load / (1 - load)}


LOADS = {"load": [step / 100 for step in range(120)]}


def serial_table():
    with ThreadPoolExecutor(1) as one:
        return sj.sweep(waiting_time, LOADS, one)


def test_a_cluster_gives_the_table_of_a_serial_run(client):
    table = sj.sweep(waiting_time, LOADS, client)
    pd.testing.assert_frame_equal(table, serial_table(), check_exact=True)
    assert table.index[table["error"].notna()].tolist() == [100]


def test_equal_scenarios_each_run(client):
    table = sj.sweep(lambda: {"draw": os.urandom(8).hex()}, [{}] * 6, client)
    assert table["draw"].nunique() == 6


def test_a_module_that_the_workers_lack_is_an_error_and_no_hang(client, monkeypatch):
    ghost = types.ModuleType("ghost")
    exec("def study(load): return {}", vars(ghost))
    monkeypatch.setitem(sys.modules, "ghost", ghost)
    assert set(sj.sweep(ghost.study, {"load": [1, 2]}, client)["error"]) == {
        "ModuleNotFoundError: No module named 'ghost'"
    }


def test_a_lost_connection_keeps_the_finished_rows(client, tmp_path):
    def study(step):
        while step >= 20 and not (tmp_path / "go").exists():
            time.sleep(0.01)
        return {"y": step}

    def hang_up():
        while not checkpoint.exists() or checkpoint.read_text().count("\n") < 2:
            time.sleep(0.01)
        second.close()

    checkpoint, second = tmp_path / "checkpoint", Client(client.scheduler.address, set_as_default=False)
    closer = threading.Thread(target=hang_up)
    closer.start()
    table = sj.sweep(study, {"step": range(40)}, second, checkpoint)
    closer.join()
    (tmp_path / "go").touch()
    assert table["y"].notna().any()
    assert table["error"][20:].notna().all()
    assert sj.sweep(study, {"step": range(40)}, client, checkpoint)["y"].tolist() == list(range(40))


def test_a_file_can_be_swept_on_a_scheduler_by_its_address(client, tmp_path):
    (tmp_path / "loads.csv").write_text("Load\n50%\n75%\n")
    sweep_file(waiting_time, tmp_path / "loads.csv", tmp_path / "out.csv", client.scheduler.address)
    assert (tmp_path / "out.csv").read_text() == "load,wait,error\n0.5,1.0,\n0.75,3.0,\n"


def test_a_worker_killed_midway_changes_nothing(client, tmp_path):
    def study(load):
        if load == 0.6 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return waiting_time(load)

    pd.testing.assert_frame_equal(sj.sweep(study, LOADS, client), serial_table(), check_exact=True)
    assert (tmp_path / "killed").exists()


def test_a_solve_has_one_thread_whatever_the_workers_setting():
    def study():
        from sojourn._engine.threads import default_threads

        return {"threads": default_threads()}

    options = {"processes": False, "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=1, host="127.0.0.1", protocol="tcp://", **options) as cluster, Client(cluster) as inner:
        assert sj.sweep(study, [{}], inner)["threads"][0] == 1
