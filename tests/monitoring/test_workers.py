import itertools
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import dask
import jax
import jax.numpy as jnp
import pytest
from distributed import Client, KilledWorker, LocalCluster

from bayestc import ClusterError, InputError
from bayestc.monitoring import Workers, open_workers


def on_threads(pool, count):
    return Workers(executor=pool, threads=lambda: count, device="cpu", on_gpu=False, remote=False)


@pytest.fixture(scope="module")
def client():
    """A cluster inside this process. Track circuits are also tested on one of processes."""
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(params=["local", "cluster"])
def workers(request):
    scheduler = request.getfixturevalue("client") if request.param == "cluster" else None
    with open_workers(scheduler) as workers:
        assert workers.remote == (scheduler is not None)
        yield workers


def test_items_arrive_whole_though_dask_would_take_them_for_tasks(workers):
    items = [(len, "abc"), (abs, -1), ("a", 0)]
    assert list(workers.map(lambda item: item[1], items)) == ["abc", -1, 0]


def test_tasks_compute_in_float64_whatever_the_setting(workers):
    jax.config.update("jax_enable_x64", False)
    try:
        assert list(workers.map(lambda x: jnp.result_type(x).name, [1.0])) == ["float64"]
    finally:
        jax.config.update("jax_enable_x64", True)


def test_a_tasks_error_reaches_the_caller(workers):
    def refuse(name):
        raise InputError(f"unknown section {name!r}")

    with pytest.raises(InputError, match="unknown section 'A'"):
        list(workers.map(refuse, "AB"))


def test_results_keep_the_order_of_the_items_though_the_first_ends_last():
    last_done = threading.Event()

    def task(item):
        if item == 0:
            assert last_done.wait(30)
        if item == 2:
            last_done.set()
        return item

    with ThreadPoolExecutor(2) as pool:
        assert list(on_threads(pool, 2).map(task, range(3))) == [0, 1, 2]


def test_only_a_few_items_are_taken_ahead_so_that_memory_stays_flat():
    endless = itertools.count()
    with ThreadPoolExecutor(2) as pool:
        assert list(itertools.islice(on_threads(pool, 2).map(abs, endless), 100)) == list(
            range(100)
        )
    assert next(endless) < 110


def test_waiting_tasks_are_dropped_when_the_caller_stops():
    stopped, started = threading.Event(), []

    def task(item):
        started.append(item)
        return item == 0 or stopped.wait(30)

    with ThreadPoolExecutor(1) as pool:
        results = on_threads(pool, 1).map(task, range(100))
        next(results)
        results.close()
        stopped.set()
    assert started in ([0], [0, 1])


def test_a_cluster_is_reached_by_its_address_and_a_given_client_stays_open(client):
    for scheduler in (client.scheduler.address, client):
        with open_workers(scheduler) as workers:
            assert workers.threads() == 2
    assert client.status == "running"


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    monkeypatch.setattr(client, "run", lambda *_, **__: {"worker-1": "0.0.1"})
    with pytest.raises(InputError, match=r"worker-1 needs bayestc .*0\.0\.1"), open_workers(client):
        pass


def test_a_task_that_ends_its_workers_is_a_cluster_error(client):
    with pytest.raises(ClusterError, match="more memory"), open_workers(client):
        raise KilledWorker("task", None, 3)


def test_a_scheduler_without_dask_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="`dask` extra"), open_workers("inproc://none"):
        pass


def test_an_unknown_device_is_refused():
    with pytest.raises(InputError, match="not 'tpu'"), open_workers(device="tpu"):
        pass


def test_a_scheduler_without_bayestc_is_refused(client, monkeypatch):
    def without_bayestc(function):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, "bayestc", None)
            return function()

    monkeypatch.setattr(client, "run_on_scheduler", without_bayestc)
    with pytest.raises(InputError, match=r"scheduler at .* needs bayestc"), open_workers(client):
        pass


@pytest.mark.parametrize(
    ("gone", "message"), [("scheduler", "has stopped"), ("workers", "lost all its workers")]
)
def test_a_cluster_that_goes_is_not_waited_for(gone, message):
    def items():
        cluster.sync(cluster.workers[0].close)
        yield 1
        if gone == "scheduler":
            cluster.sync(cluster.scheduler.close)

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, processes=False, dashboard_address="127.0.0.1:0") as cluster,
        pytest.raises(ClusterError, match=message),
        open_workers(cluster.scheduler_address) as workers,
    ):
        list(workers.map(abs, items()))
