"""Dask clusters whose workers come late, grow in number, or leave."""

import threading
import time

import pytest
from distributed import Client, LocalCluster

import jaxinv
from jaxinv.store.layout import Span
from jaxinv.sweep import cluster as cluster_module
from tests.runs import assert_same_tables, ordinary, spec_file, spec_in


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    return jaxinv.run(spec_in(folder, ordinary(40)), folder / "out")


@pytest.fixture
def client(monkeypatch):
    """Of a cluster on loopback with no worker yet. They will be threads, and so start at once."""
    monkeypatch.setattr(cluster_module, "_COUNT_SECONDS", 0.02)
    with (
        LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            dashboard_address=None,
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def scale(client, count):
    client.cluster.scale(count)
    eventually(lambda: len(client.nthreads()) == count)


def test_an_adaptive_cluster_starts_from_no_worker(local, client, tmp_path):
    client.cluster.adapt(minimum=0, maximum=1, interval="20ms")
    jaxinv.run(local.spec, tmp_path / "out", client=client, chunk_size=20, wait=60)
    assert_same_tables(tmp_path / "out", local.path)
    eventually(lambda: not client.nthreads())  # nothing of ours keeps a worker alive


def test_the_run_says_that_it_waits_and_goes_on_when_a_worker_comes(
    local, client, tmp_path, caplog
):
    def join_once_told():
        eventually(lambda: "no worker. Waiting for one; wait= sets a limit" in caplog.text)
        client.cluster.scale(1)

    queue = threading.Thread(target=join_once_told)
    queue.start()
    assert jaxinv.run(local.spec, tmp_path / "out", client=client).complete
    queue.join()


def test_the_user_bounds_the_wait(local, client, tmp_path, cli):
    where = ("--out", tmp_path / "out", "--scheduler", client.scheduler.address)
    outcome = cli("run", spec_file(local), *where, "--wait", 0.05)
    assert outcome.status == 1
    assert "Waiting up to 0.05 s" in outcome.err
    assert "longer with --wait" in outcome.err
    with pytest.raises(jaxinv.JaxinvError, match="longer with wait="):
        jaxinv.run(local.spec, tmp_path / "out", client=client, wait=0)
    assert not (tmp_path / "out").exists()
    eventually(lambda: not client.cluster.scheduler.tasks)  # or a batch queue would be asked still


@pytest.mark.parametrize("wait", [-1, float("nan"), "60", True])
def test_a_wait_is_a_number_of_seconds(local, tmp_path, wait):
    with pytest.raises(jaxinv.InputError, match="wait= takes a number of seconds"):
        jaxinv.run(local.spec, tmp_path, wait=wait)


def test_a_wait_needs_a_cluster(local, tmp_path, cli):
    assert "needs --scheduler" in cli("run", spec_file(local), "--out", tmp_path, "--wait", 5).err


def test_the_bound_also_holds_when_the_last_worker_leaves(local, client, tmp_path):
    def leave(stored, total):
        if not stored:
            scale(client, 0)

    scale(client, 1)
    with pytest.raises(jaxinv.JaxinvError, match="No worker joined"):
        jaxinv.run(local.spec, tmp_path / "out", client=client, wait=0.05, progress=leave)
    scale(client, 1)
    assert jaxinv.run(local.spec, tmp_path / "out", client=client, wait=0).complete


def test_a_client_that_closes_ends_the_wait(local, client, tmp_path, caplog):
    def close_once_told():
        eventually(lambda: "has no worker" in caplog.text)
        client.close()

    closing = threading.Thread(target=close_once_told)
    closing.start()
    with pytest.raises(jaxinv.JaxinvError, match="scheduler was lost"):
        jaxinv.run(local.spec, tmp_path / "out", client=client)
    closing.join()


def test_a_workers_complaint_is_worded_for_whoever_started_the_run(
    local, client, tmp_path, cli, monkeypatch
):
    monkeypatch.setattr("jaxinv.sweep.plan.available_memory", lambda: 1)
    scale(client, 1)
    where = ("--out", tmp_path / "out", "--scheduler", client.scheduler.address)
    assert "smaller --chunk-size" in cli("run", spec_file(local), *where).err
    with pytest.raises(jaxinv.InputError, match="smaller chunk_size="):
        jaxinv.run(local.spec, tmp_path / "out", client=client)


def test_a_cluster_that_grows_is_kept_busy_before_any_part_ends(client, monkeypatch):
    threads, gate, started = 80, threading.Event(), []

    def hold(start):
        started.append(start)
        if start == 0:
            client.cluster.new_spec["options"]["nthreads"] = threads - 1
            client.cluster.scale(2)
        if len(started) == threads:
            gate.set()
        assert gate.wait(30)
        return start

    # Through the module, since a task cannot carry an Event.
    monkeypatch.setattr(cluster_module, "hold", hold, raising=False)
    monkeypatch.setattr(cluster_module, "_write_part", lambda *task: cluster_module.hold(task[2]))
    scale(client, 1)
    with cluster_module.cluster_workers(client, "cpu", None) as workers:
        parts = workers.write_parts(None, None, (Span(i, i + 1) for i in range(100)))
        assert sorted(parts) == list(range(100))
