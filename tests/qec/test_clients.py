"""sinter, PyMatching and the command, on circuits with and without T gates."""

import math

import numpy as np
import pymatching
import pytest
import sinter
import stim

import sopsim
from sopsim.cli import main
from sopsim_sinter import SopSinterSampler, samplers

SURFACE = stim.Circuit.generated(
    "surface_code:rotated_memory_z", distance=3, rounds=3, after_clifford_depolarization=0.02
)
# The detector fires with probability 0.2, and the observable with sin²(π/8); as S, with 1/2.
MAGIC = stim.Circuit(
    "RX 0\nS[T] 0\nX_ERROR(0.2) 1\nM 1\nDETECTOR rec[-1]\nMX 0\nOBSERVABLE_INCLUDE(0) rec[-1]"
)
MAGIC_MODEL = stim.DetectorErrorModel("error(0.2) D0\nlogical_observable L0")
MAGIC_RATE = math.sin(math.pi / 8) ** 2


def near(count, shots, rate):
    return abs(count - shots * rate) < 6 * math.sqrt(shots * rate * (1 - rate))


def error_rate_with_pymatching(detectors, observables):
    matching = pymatching.Matching(SURFACE.detector_error_model(decompose_errors=True))
    return (matching.decode_batch(detectors) != observables).mean()


@pytest.fixture(scope="module")
def surface_rate():
    shots = SURFACE.compile_detector_sampler(seed=1).sample(400_000, separate_observables=True)
    return error_rate_with_pymatching(*shots)


def test_pymatching_decodes_our_events(surface_rate):
    detectors, observables = sopsim.compile_sampler(SURFACE).detect(50_000, seed=1)
    rate = error_rate_with_pymatching(detectors, observables)
    assert near(50_000 * rate, 50_000, surface_rate) and rate < observables.mean() / 2


def test_sinter_collects(surface_rate):
    mask = np.array([1], np.uint8)
    tasks = [
        sinter.Task(circuit=SURFACE, decoder="sopsim-pymatching"),
        sinter.Task(
            circuit=MAGIC,
            decoder="sopsim",
            detector_error_model=MAGIC_MODEL,
            postselection_mask=mask,
        ),
    ]
    found = sinter.collect(num_workers=1, tasks=tasks, custom_decoders=samplers(), max_shots=20_000)
    magic, surface = sorted(found, key=lambda stats: stats.decoder)
    assert magic.shots == surface.shots == 20_000
    assert surface.discards == 0 and near(surface.errors, 20_000, surface_rate)
    assert near(magic.discards, 20_000, 0.2) and near(magic.errors, 20_000, 0.8 * MAGIC_RATE)


@pytest.mark.parametrize("decoder", [None, "vacuous"])
def test_sinter_may_post_select_observables_or_nothing(decoder):
    def collected(**masks):
        task = sinter.Task(circuit=MAGIC, detector_error_model=MAGIC_MODEL, **masks)
        compiled = SopSinterSampler(decoder).compiled_sampler_for_task(task)
        return sum((compiled.sample(2000) for _ in range(10)), sinter.AnonTaskStats())

    plain = collected()
    assert plain.discards == 0 and near(plain.errors, plain.shots, MAGIC_RATE)
    selected = collected(postselected_observables_mask=np.array([1], np.uint8))
    assert selected.errors == 0 and near(selected.discards, selected.shots, MAGIC_RATE)


def test_an_unknown_decoder_is_refused_at_once():
    with pytest.raises(sopsim.InputError, match="pymatching"):
        SopSinterSampler("matching")


@pytest.mark.parametrize("form", ["01", "b8"])
def test_the_command_writes_what_stim_reads(form, tmp_path, monkeypatch, capfdbinary):
    monkeypatch.chdir(tmp_path)
    SURFACE.to_file("code.stim")
    detectors, observables = sopsim.compile_sampler("code.stim").detect(300, seed=7)
    command = f"detect code.stim --shots 300 --seed 7 --out_format {form}"
    assert main(f"{command} --out d --obs-out o --obs-out-format {form}".split()) == 0
    count = SURFACE.num_detectors
    assert np.array_equal(
        stim.read_shot_data_file(path="d", format=form, num_detectors=count), detectors
    )
    assert np.array_equal(
        stim.read_shot_data_file(path="o", format=form, num_observables=1), observables
    )
    assert main(f"{command} --append-observables".split()) == 0
    (tmp_path / "both").write_bytes(capfdbinary.readouterr().out)
    both = stim.read_shot_data_file(
        path="both", format=form, num_detectors=count, num_observables=1
    )
    assert np.array_equal(both, np.hstack((detectors, observables)))


@pytest.mark.parametrize(
    "flags", ["--shots 1.5", "--shots nan", "--seed -1", "--json", "--format r8"]
)
def test_the_command_refuses_bad_options(flags, tmp_path, capsys):
    MAGIC.to_file(tmp_path / "magic.stim")
    assert main(["detect", str(tmp_path / "magic.stim"), *flags.split()]) == 2
    assert capsys.readouterr().err.startswith("sopsim: error:")
