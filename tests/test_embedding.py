"""sopsim inside someone else's program."""

import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from qiskit.quantum_info import Statevector
from threadpoolctl import threadpool_info, threadpool_limits

import sopsim
from sopsim.runtime.blas import single_threaded_blas
from tests import random_cirq, random_qiskit
from tests.circuits import scrambler

CIRCUIT = scrambler(18, 14)


@pytest.fixture(scope="module")
def state():
    return Statevector(CIRCUIT).data


def python(code, **options):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, capture_output=True, text=True, check=True, **options).stdout


def test_calls_from_several_threads(state):
    before = threadpool_info()
    with ThreadPoolExecutor(4) as pool:
        values = list(pool.map(sopsim.amplitude, [CIRCUIT] * 8, range(8)))
    assert np.allclose(values, state[:8], atol=1e-12)
    assert threadpool_info() == before


def test_blas_is_left_as_found_when_one_thread_limits_it_and_another_finishes_last():
    def blas_threads():
        return {info["num_threads"] for info in threadpool_info() if info["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        pass  # A program that has used threadpoolctl before.
    before, first, second = blas_threads(), single_threaded_blas(), single_threaded_blas()
    with ThreadPoolExecutor(1) as one, ThreadPoolExecutor(1) as another:
        one.submit(first.__enter__).result()
        another.submit(second.__enter__).result()
        one.submit(first.__exit__, None, None, None).result()
        assert min(blas_threads()) == 1
        another.submit(second.__exit__, None, None, None).result()
        assert blas_threads() == before
        with threadpool_limits(1, "blas"):
            assert blas_threads() == {1}


def test_disabling_the_compiler_gives_a_clear_error():
    command = [sys.executable, "-m", "sopsim", "sample", "examples/grover.qasm"]
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    root = Path(__file__).parent.parent
    done = subprocess.run(command, capture_output=True, text=True, env=environment, cwd=root)
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT is set" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_calls_in_child_processes(method, state):
    assert sopsim.amplitude(CIRCUIT, 0) == pytest.approx(state[0], abs=1e-12)
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        values = list(pool.map(sopsim.amplitude, [CIRCUIT] * 2, range(2), timeout=300))
    assert np.allclose(values, state[:2], atol=1e-12)


@pytest.mark.parametrize("framework", [random_qiskit, random_cirq])
def test_inputs_are_unchanged_results_pickle_and_nothing_is_printed(framework, capfd):
    circuit = framework.random_circuit(4, 20, 1, dyadic=True)
    original, loaded = circuit.copy(), pickle.loads(pickle.dumps(sopsim.load(circuit)))
    bits = np.zeros(loaded.num_qubits, np.uint8)
    for source in (circuit, loaded, loaded):
        results = [
            sopsim.exact_amplitude(source, bits),
            sopsim.plan(source, bits),
            sopsim.sample(source, 50, seed=1),
            sopsim.expectation(source, "Z" * len(bits)),
            sopsim.equivalent(source, source),
        ]
        assert pickle.loads(pickle.dumps(results)) == results
        assert results[0] == sopsim.exact_amplitude(original, 0)
    assert circuit == original and not bits.any()
    assert capfd.readouterr() == ("", "")


def test_importing_loads_no_framework_and_every_public_name_resolves():
    code = "import sys; from sopsim import *; print({'qiskit', 'cirq', 'dask'} & set(sys.modules))"
    assert python(code) == "set()\n"


@pytest.fixture
def copy(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(sopsim.__file__).parent, tmp_path / "sopsim", ignore=ignored)
    return tmp_path


SELECT = """
import numpy as np
from sopsim.bit_arrays import submatrix
print(submatrix(np.array([[1]]), np.array([0]), np.array([2]), 3)[0, 0])
"""


def test_an_edit_to_a_callee_does_not_reuse_the_compile_cache(copy):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(copy / "cache")}
    assert python(SELECT, cwd=copy, env=environment) == "4\n"
    assert list((copy / "cache").rglob("*.nbc"))
    words = copy / "sopsim/kernels/words.py"
    words.write_text(words.read_text().replace("^= 1 << (index & 63)", "^= 16 << (index & 63)"))
    assert python(SELECT, cwd=copy, env=environment) == "64\n"


def test_kernels_run_where_no_cache_can_be_written(copy):
    # A file where each cache folder would go stops even root, which permissions do not.
    blocked = copy / "sopsim/kernels/__pycache__"
    blocked.touch()
    folders = dict.fromkeys(["NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"], str(blocked / "none"))
    assert python(SELECT, cwd=copy, env=os.environ | folders) == "4\n"
    assert not list(copy.rglob("*.nbc"))
