"""Limits, stopping and progress, which every query shares."""

import io
import math
import os
import signal
import sys
import threading

import pytest

import sopsim
from sopsim.runtime import machine, progress
from sopsim.runtime.run import Run
from tests.circuits import ghz, scrambler

# Minutes of work at least, so that only being stopped ends these calls.
HARD = scrambler(29, 30)
QUERIES = {
    "amplitude": lambda circuit, **given: sopsim.amplitude(circuit, 0, **given),
    "amplitudes": lambda circuit, **given: sopsim.amplitudes(circuit, [0, 5], **given),
    "sample": lambda circuit, **given: sopsim.sample(circuit, 100, **given),
    "expectation": lambda c, **given: sopsim.expectation(c, "Z" * c.num_qubits, **given),
    "probability": lambda c, **given: sopsim.probability(
        c, "*" + "0" * (c.num_qubits - 1), **given
    ),
}
UNLIMITED = {"work_limit": math.inf}


@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_a_timeout_stops_a_query(query):
    with pytest.raises(sopsim.TimeLimitError, match=r"0\.3 s"):
        query(HARD, timeout=0.3, **UNLIMITED)


def test_an_event_cancels_a_query():
    event = threading.Event()
    threading.Timer(0.3, event.set).start()
    with pytest.raises(sopsim.CancelledError):
        sopsim.amplitude(HARD, 0, cancel=event, **UNLIMITED)


def test_ctrl_c_stops_a_query_and_its_threads_and_the_next_call_works():
    # A process that was started in the background inherits an ignored SIGINT.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sopsim.amplitude(HARD, 0, **UNLIMITED)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("sopsim_")]
    assert sopsim.amplitude(ghz(3), 7) == pytest.approx(0.5**0.5)


@pytest.mark.parametrize("query", QUERIES.values(), ids=QUERIES)
def test_a_hopeless_circuit_is_refused_with_its_cost(query):
    with pytest.raises(sopsim.LimitError, match=r"estimated to take .* years.* raise work_limit"):
        query(scrambler(100, 40))


def test_work_limit_can_be_lowered():
    with pytest.raises(sopsim.LimitError, match="work_limit is 1 ms"):
        sopsim.amplitude(scrambler(20, 14), 0, work_limit=0.001)


@pytest.mark.parametrize("name", ["amplitude", "sample", "expectation"])
def test_progress_rises_to_one(name, monkeypatch):
    monkeypatch.setattr(progress, "_REFRESH_SECONDS", 0)
    shares = []
    QUERIES[name](scrambler(21 if name == "sample" else 18, 12), progress=shares.append)
    assert shares == sorted(shares) and shares[-1] == 1
    assert any(0.2 < share < 0.9 for share in shares)


@pytest.mark.parametrize(
    ("is_terminal", "option", "shown"),
    [(True, None, True), (False, None, False), (True, False, False), (False, True, True)],
)
def test_a_bar_is_shown_only_where_it_is_wanted(is_terminal, option, shown, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    sopsim.amplitude(scrambler(12, 12), 0, progress=option)
    assert ("left" in stream.getvalue()) == shown


def container(root, membership, files):
    paths = {"proc/self/cgroup": membership} | {f"sys/fs/cgroup/{k}": v for k, v in files.items()}
    for name, text in paths.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    ("membership", "files", "cap"),
    [
        ("0::/a/b", {"a/memory.max": "4000", "a/b/memory.max": "max"}, 4000),
        ("0::/", {"memory.max": "max"}, math.inf),
        ("5:cpu:/x\n4:memory:/x", {"memory/memory.limit_in_bytes": "123\n"}, 123),
    ],
)
def test_the_memory_cap_of_a_container_is_found(membership, files, cap, tmp_path):
    assert machine.container_memory_cap(container(tmp_path, membership, files)) == cap


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/a/b", {"a/cpu.max": "150000 100000\n", "a/b/cpu.max": "max 100000"}, 1.5),
        ("0::/", {"cpu.max": "max 100000"}, math.inf),
        ("2:cpu,cpuacct:/x", {"cpu/cpu.cfs_quota_us": "50", "cpu/cpu.cfs_period_us": "100"}, 0.5),
        ("2:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100"}, math.inf),
    ],
)
def test_the_cpu_quota_of_a_container_is_found(membership, files, cores, tmp_path):
    assert machine.container_cpu_quota(container(tmp_path, membership, files)) == cores


def test_a_quota_of_half_a_core_gives_one_thread(monkeypatch):
    monkeypatch.setattr(machine, "_cpu_quota", lambda: 0.5)
    assert Run().threads == 1
