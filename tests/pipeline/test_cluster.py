"""On a real cluster of two worker processes, on the loopback interface."""

import os
import shutil

import h5py
import numpy as np
import psutil
import pytest

import fewview as fv
from fewview.evaluation.study import Subject, make_cases
from fewview.pipeline.many import run_many, run_study, specs_for
from fewview.pipeline.planning import plan
from fewview.pipeline.running import reconstruct_file, workers_at
from fewview.pipeline.spec import JobSpec, Output
from fewview.pipeline.workers import RESERVE, ThisProcess

distributed = pytest.importorskip("distributed")

TV = {"method": "tv", "reading": {"lazy": True}, "parameters": {"iterations": 20}}


def ignore(fraction):
    pass


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    file = str(tmp_path_factory.mktemp("cluster") / "scheduler.json")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={
                "dashboard": False,
                "dashboard_address": "127.0.0.1:0",
                "scheduler_file": file,
            },
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def local(stack, tmp_path_factory):
    result = reconstruct_file(stack, tmp_path_factory.mktemp("local") / "out.tif", TV, slab=6)
    return np.asarray(result.image)


def test_by_address_it_gives_the_same_as_this_process(client, stack, local, tmp_path):
    address = client.scheduler.address
    result = reconstruct_file(stack, tmp_path / "out.zarr", TV, slab=6, client=address)
    np.testing.assert_array_equal(result.image, local)


def test_each_worker_gets_a_task_and_keeps_to_its_threads_and_memory(client):
    def look(item, tick):
        return os.getpid(), fv.get_threads()

    with workers_at(client) as workers:
        found = workers.map(look, range(4), ignore)
        assert 0 < workers.room() < 1.6e9 - RESERVE
    assert set(found) == {(pid, 1) for pid in client.run(os.getpid).values()}


def test_one_of_many_scans_may_fail(client, stack, cone, tmp_path, difference):
    scans = [shutil.copy(stack, tmp_path / "a.h5"), shutil.copy(cone, tmp_path / "b.h5")]
    scans.insert(1, tmp_path / "absent.h5")
    with workers_at(client.cluster.scheduler.scheduler_file) as workers:
        specs = specs_for(JobSpec(method="fbp", output=Output(tmp_path / "out")), scans, ".tif")
        outcomes = run_many([plan(spec, workers) for spec in specs], ignore)
    assert [outcome.status for outcome in outcomes] == ["done", "failed", "done"]
    expected = fv.reconstruct(fv.read_scan(cone), "fbp").image
    assert difference(fv.read_result(tmp_path / "out" / "b.tif").image, expected) < 1e-6


def test_a_study_keeps_its_order(client, stack):
    scan = fv.read_scan(stack, lazy=True).select_rows(30, 32)
    full = fv.reconstruct(scan, "fbp")
    study = Subject(scan, full.image, full.grid), make_cases(["fbp"], [5, 7, 9])
    with workers_at(client) as workers:
        rows = run_study(*study, workers, ignore)
    here = run_study(*study, ThisProcess(), ignore)
    assert [row["rmse"] for row in rows] == [row["rmse"] for row in here]


def test_a_workers_refusal_reaches_the_user(client, tmp_path):
    frames = np.ones((4, 40, 8), np.float32)
    with h5py.File(tmp_path / "scan.h5", "w") as file:
        saved = file.create_dataset("data", data=frames, chunks=(1, 40, 8), compression="gzip")
        saved.id.write_direct_chunk((2, 0, 0), b"not what gzip wrote")
    reading = {"angles_deg": [0, 45, 90, 135], "axis_column": 3.5, "counts": False, "lazy": True}
    with pytest.raises(fv.FewviewError, match="damaged"):
        reconstruct_file(
            tmp_path / "scan.h5", tmp_path / "o.zarr", {"reading": reading}, client=client
        )


def test_a_worker_killed_halfway_changes_nothing(client, stack, local, tmp_path):
    victim, killed = psutil.Process(min(client.run(os.getpid).values())), []

    def kill_halfway(fraction, stage):
        if stage == "Reconstructing" and fraction >= 0.4 and not killed:
            victim.kill()
            killed.append(fraction)

    output = tmp_path / "out.zarr"
    result = reconstruct_file(stack, output, TV, slab=6, client=client, progress=kill_halfway)
    client.wait_for_workers(2, timeout=60)  # the job must not keep its cluster from restarting it
    assert killed[0] < 0.8
    np.testing.assert_array_equal(result.image, local)


def test_what_is_no_scheduler_is_refused(stack, tmp_path):
    with pytest.raises(fv.FewviewError, match="no scheduler file"):
        reconstruct_file(stack, tmp_path / "out.zarr", client=tmp_path / "scheduler.json")


@pytest.mark.parametrize("halfway", [False, True])
def test_a_client_that_has_closed_is_one_sentence(client, halfway):
    own = distributed.Client(client.scheduler.address, set_as_default=False)
    if not halfway:
        own.close()
    with pytest.raises(fv.FewviewError, match="connection"), workers_at(own) as workers:
        workers.map(lambda item, tick: item, range(4), lambda fraction: own.close())
