import os
import threading
import time

import pytest

import offtake

from support import example, example_table

pytestmark = pytest.mark.slow


@pytest.mark.long(study="interruptions")
def test_a_cluster_that_loses_a_worker_gives_the_local_result():
    from distributed import Client, LocalCluster

    table = example_table("ptarmigan", "simulated_monitoring.csv")
    given = {"source": example("ptarmigan"), "data": {"monitoring": table}, "quick": True}
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        lost, pids = [], client.run(os.getpid)

        def lose_a_busy_worker():
            # After the first job, so that the loss comes part-way.
            tasks = cluster.scheduler.tasks
            while not any(t.state == "memory" and t.dependencies for t in list(tasks.values())):
                time.sleep(0.001)
            lost.append(next(address for address, jobs in client.processing().items() if jobs))
            os.kill(pids[lost[0]], 9)

        threading.Thread(target=lose_a_busy_worker, daemon=True).start()
        there = offtake.fit(**given, scheduler=cluster.scheduler_address)
    assert lost
    assert there.estimates.equals(offtake.fit(**given).estimates)
