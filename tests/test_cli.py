import io
import json
import math
import os
import subprocess
import sys

import pytest

import sopsim
from sopsim.cli import main

HEADER = 'OPENQASM 2.0;\ninclude "qelib1.inc";\nqreg q[2];\n'
CIRCUITS = {
    "bell": "h q[0]; cx q[0],q[1];",
    "bell_by_cz": "h q[0]; h q[1]; cz q[0],q[1]; h q[1];",
    "minus_bell": "h q[0]; cx q[0],q[1]; x q[0]; z q[0]; x q[0]; z q[0];",
    "copy": "cx q[0],q[1];",
    "empty": "",
    "flip": "creg a[1]; creg b[1]; x q[0]; t q[0]; measure q[0] -> a[0]; measure q[1] -> b[0];",
    "turn": "ry(0.3) q[0];",
    "broken": "swap q[0],q[3];",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    for name, body in CIRCUITS.items():
        (tmp_path / f"{name}.qasm").write_text(HEADER + body)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def output(capsys):
    def run(command, status=0):
        assert main(command.split()) == status
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("bits", ["01", "0x1", "0b1"])
def test_amplitude(bits, output):
    assert complex(output(f"amplitude flip.qasm {bits}")) == pytest.approx((1 + 1j) / math.sqrt(2))


def test_amplitude_from_another_state(output):
    assert complex(output("amplitude flip.qasm 0 --initial 01")) == pytest.approx(1)


def test_exact_amplitude(output):
    exact = str(sopsim.exact_amplitude("bell.qasm", 0))
    assert output("amplitude bell.qasm 0 --exact") == exact + "\n"
    found = json.loads(output("amplitude bell.qasm 0 --exact --json"))
    assert found == {"real": pytest.approx(math.sqrt(0.5)), "imag": 0, "exact": exact}


def test_plan(output):
    plan = sopsim.plan("bell.qasm")
    assert json.loads(output("plan bell.qasm --json")).keys() == plan.to_dict().keys()
    assert "HH(" in output("plan bell_by_cz.qasm 11 --steps")


def test_sample(output):
    assert output("sample flip.qasm --shots 1e3") == "0 1\t1000\n"
    counts = json.loads(output("sample bell.qasm --seed 3 --json --threads 1 --memory-limit 1.5G"))
    assert counts == sopsim.sample("bell.qasm", 1024, seed=3)


def test_probability(output):
    assert float(output("probability bell.qasm *1 --no-progress")) == pytest.approx(0.5)


def test_expectation(output):
    found = output("expectation bell.qasm -- XX 0.5*ZZ-2e0*YY+XX ++ -ZZ 0-").split()
    assert list(map(float, found)) == pytest.approx([1, 3.5, 0.5, -1, 0.25])


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ("bell.qasm bell_by_cz.qasm", 0),
        ("bell.qasm minus_bell.qasm --json", 0),
        ("bell.qasm minus_bell.qasm --exact-phase", 1),
        ("copy.qasm empty.qasm", 1),
        ("copy.qasm empty.qasm --ancillas 0", 0),
    ],
)
def test_equivalent(arguments, status, output):
    assert output(f"equivalent {arguments}", status)


def test_standard_input(output, monkeypatch):
    data = (HEADER + CIRCUITS["flip"]).encode("utf-16")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
    assert output("sample - --shots 5") == "0 1\t5\n"


def test_a_scheduler_becomes_the_executor(output, monkeypatch):
    from distributed import LocalCluster

    workers = []

    def amplitude(*_, executor, **__):
        workers.append(executor.submit(abs, -7).result())
        return 1

    monkeypatch.setattr(sopsim, "amplitude", amplitude)
    with LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        output(f"amplitude bell.qasm 0 --scheduler {cluster.scheduler_address}")
    assert workers == [7]


def test_a_malformed_scheduler_address(capsys):
    assert main(["sample", "bell.qasm", "--scheduler", "bogus://"]) == 2
    assert "cannot use the scheduler at bogus://" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "required"),
        ("amplitude bell.qasm", "BITS"),
        ("amplitude missing.qasm 0", "missing.qasm"),
        ("amplitude . 0", "."),
        ("amplitude broken.qasm 0", "broken.qasm"),
        ("amplitude bell.qasm 011", "length 3"),
        ("amplitude bell.qasm 0xg", "hexadecimal"),
        ("amplitude turn.qasm 0 --exact", "ry"),
        ("sample bell.qasm --shots 1.5", "whole number"),
        ("sample bell.qasm --seed -1", "seed"),
        ("sample bell.qasm --memory-limit lots", "not a size"),
        ("sample bell.qasm --shots 1e6 --memory-limit 1k", "memory_limit"),
        ("sample bell.qasm --timeout nan", "positive"),
        ("sample bell.qasm --scheduler anywhere", '".[dask]"'),
        ("expectation bell.qasm 2*Z", "on 1 qubits"),
        ("equivalent - -", "standard input"),
        ("equivalent bell.qasm missing.qasm", "missing.qasm"),
        ("equivalent bell.qasm bell.qasm --ancillas x", "not a list"),
    ],
)
def test_a_mistake_gets_one_line(command, message, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert main(command.split()) == 2
    out, err = capsys.readouterr()
    assert not out
    assert err.startswith("sopsim: error: ") and err.count("\n") == 1
    assert message in err


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (ZeroDivisionError, 2)])
def test_an_interruption_or_a_crash_is_no_verdict(error, status, output, monkeypatch):
    def stop(*_, **__):
        raise error

    monkeypatch.setattr(sopsim, "equivalent", stop)
    assert not output("equivalent bell.qasm bell.qasm", status)


def test_a_closed_pipe_gets_one_line():
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "sopsim", "sample", "empty.qasm"]
    with os.fdopen(writer) as pipe:
        done = subprocess.run(command, stdout=pipe, stderr=subprocess.PIPE, text=True)
    assert done.returncode == 2
    assert done.stderr == "sopsim: error: the output was closed before all of it was written\n"


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_and_version_import_nothing_heavy(flag):
    command = [sys.executable, "-X", "importtime", "-m", "sopsim", flag]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "sopsim" in done.stdout
    assert not {"numba", "qiskit", "cirq"} & set(done.stderr.split())


WARM_UP_AND_LIST_THE_REST = """
import importlib, pkgutil, numba, sopsim.cli, sopsim.kernels
assert sopsim.cli.main(["warm-up"]) == 0
for found in pkgutil.walk_packages(sopsim.kernels.__path__, "sopsim.kernels."):
    for name, value in vars(importlib.import_module(found.name)).items():
        if isinstance(value, numba.core.dispatcher.Dispatcher) and len(value.signatures) != 1:
            print(name, len(value.signatures))
"""


def test_warm_up_calls_every_kernel():
    command = [sys.executable, "-c", WARM_UP_AND_LIST_THE_REST]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    first, *missed = done.stdout.splitlines()
    assert first.startswith("all kernels are ready")
    assert not missed
