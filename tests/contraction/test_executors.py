"""Slices and branches give the same answer on threads, in processes and on a Dask cluster."""

import multiprocessing
import os
import signal
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, WorkerPlugin
from qiskit import qasm2

import sopsim
from sopsim.cli import main
from sopsim.contraction import exact
from sopsim.planning.plans import BranchPlan, TreePlan
from sopsim.runtime.run import Run
from tests.circuits import scrambler
from tests.random_gates import layered_gates, likely_amplitude

CIRCUIT = scrambler(16, 9, dyadic=True)


@pytest.fixture(scope="module")
def answer():
    return sopsim.exact_amplitude(CIRCUIT, 0)


@pytest.fixture(scope="module")
def memory_limit():
    limit = sopsim.plan(CIRCUIT).memory // 6
    assert sopsim.plan(CIRCUIT, memory_limit=limit).pieces >= 4
    return limit


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", processes=True, **options) as cluster, Client(cluster) as c:
        yield c


class CountingPool(ThreadPoolExecutor):
    submitted = 0

    def submit(self, *args):
        self.submitted += 1
        return super().submit(*args)


@pytest.mark.parametrize("threads", [1, 3])
def test_slices_on_threads(threads, answer, memory_limit):
    assert sopsim.exact_amplitude(CIRCUIT, 0, memory_limit=memory_limit, threads=threads) == answer


def test_slices_on_an_executor(answer, memory_limit):
    with CountingPool(2) as pool:
        value = sopsim.amplitude(CIRCUIT, 0, memory_limit=memory_limit, executor=pool)
    assert pool.submitted >= 4 and value == pytest.approx(complex(answer), rel=1e-10)


def test_slices_in_spawned_processes(answer, memory_limit):
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert (
            sopsim.exact_amplitude(CIRCUIT, 0, memory_limit=memory_limit, executor=pool) == answer
        )


@pytest.mark.parametrize("depth", [2, 10])
def test_branches_on_an_executor(depth, run):
    term, _ = likely_amplitude(layered_gates(1, 4, 3), 1, run)
    with CountingPool(2) as pool, Run({"executor": pool}) as remote:
        plan = BranchPlan(term, depth, 1.0, TreePlan(term, []))
        assert exact.evaluate(plan, term.num_variables, remote) == exact.exact_value(term, run)
    assert pool.submitted >= 4


def test_slices_on_dask_from_the_command_line(client, answer, memory_limit, tmp_path, capsys):
    path = tmp_path / "circuit.qasm"
    path.write_text(qasm2.dumps(CIRCUIT))
    limits = ["--memory-limit", str(memory_limit), "--scheduler", client.scheduler.address]
    assert main(["amplitude", str(path), "0", "--exact", *limits]) == 0
    assert str(answer) in capsys.readouterr().out


def test_losing_a_dask_worker_does_not_change_the_answer(client, answer, memory_limit, tmp_path):
    note = tmp_path / "lost"

    class DiesOnce(WorkerPlugin):
        """Ends the first of this test's own workers to start a third task."""

        started = 0

        def transition(self, key, start, finish, **_):
            self.started += finish == "executing"
            if self.started == 3 and not Path(note).exists():
                Path(note).touch()
                os.kill(os.getpid(), signal.SIGKILL)

    client.register_plugin(DiesOnce())
    assert sopsim.exact_amplitude(CIRCUIT, 0, memory_limit=memory_limit, executor=client) == answer
    assert note.exists()
