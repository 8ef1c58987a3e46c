"""The survey of MQT Bench, on one small case."""

import pytest

pytest.importorskip("mqt.bench")
pytest.importorskip("qiskit_aer")

from benchmarks import survey


def test_a_case_is_built_sampled_by_both_and_kept(tmp_path, capsys):
    survey.main(["^ghz-12-transpiled", "--out", str(tmp_path)])
    first_line = capsys.readouterr().out.splitlines()[0]
    assert first_line.startswith("ghz-12-transpiled") and first_line.rstrip().endswith("x")
    assert {path.name for path in tmp_path.iterdir()} == {
        "ghz-12-transpiled.pickle",
        "aer-wall.json",
    }


def test_shares_of_ones_must_be_close():
    fair = survey.Timing(1, "", [0.5, 0.0])
    assert survey.agree(fair, fair._replace(ones=[0.55, 0.0]))
    assert not survey.agree(fair, fair._replace(ones=[0.5, 0.2]))
    assert not survey.agree(fair, fair._replace(ones=[0.5]))
