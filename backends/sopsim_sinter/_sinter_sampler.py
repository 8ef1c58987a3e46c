"""Sampling sinter's tasks, and counting what is discarded and what is decoded wrongly."""

import time
from typing import Any

import numpy as np
import sinter

import sopsim

# A call costs about a millisecond whatever its shots, so sinter's own batches of 1,024 are raised.
_CALL_SECONDS = 0.5
_MOST_BYTES = 1 << 25


class SopSinterSampler(sinter.Sampler):
    """For `custom_decoders` in `sinter.collect`. Tags such as S[T] are simulated as their gates.

    `decoder` is the name of one of sinter's decoders, or a `sinter.Decoder`. With none, every
    flipped observable of a kept shot is an error. `options` are those of sopsim's queries. There is
    one thread unless they say otherwise, since sinter runs a process on each core.
    """

    def __init__(self, decoder: str | sinter.Decoder | None = None, **options: Any) -> None:
        if isinstance(decoder, str) and decoder not in sinter.BUILT_IN_DECODERS:
            known = ", ".join(sinter.BUILT_IN_DECODERS)
            raise sopsim.InputError(f"sinter has no decoder {decoder!r}; it has {known}")
        self._decoder, self._options = decoder, {"threads": 1, "progress": False, **options}

    def compiled_sampler_for_task(self, task: sinter.Task) -> sinter.CompiledSampler:
        decoder: Any = self._decoder
        if isinstance(decoder, str):
            decoder = sinter.BUILT_IN_DECODERS[decoder]
        if decoder is not None:
            decoder = decoder.compile_decoder_for_dem(dem=task.detector_error_model)
        return _TaskSampler(task, decoder, self._options)


def samplers() -> dict[str, sinter.Sampler]:
    """For `sinter collect --custom_decoders_module_function sopsim_sinter:samplers`."""
    return {"sopsim": SopSinterSampler(), "sopsim-pymatching": SopSinterSampler("pymatching")}


class _TaskSampler(sinter.CompiledSampler):
    def __init__(self, task: sinter.Task, decoder: Any, options: dict[str, Any]) -> None:
        self._task, self._decoder = task, decoder
        self._sampler = sopsim.compile_sampler(task.circuit, **options)
        self._most_shots = max(1, _MOST_BYTES // (task.circuit.num_detectors // 8 + 2))
        self._batch = 256

    def handles_throttling(self) -> bool:
        return True

    def sample(self, suggested_shots: int) -> sinter.AnonTaskStats:
        start, shots = time.monotonic(), max(1, min(suggested_shots, self._batch))
        task = self._task
        is_counted = task.circuit.num_observables < 2 and task.postselected_observables_mask is None
        kept, errors = (
            self._count(shots) if is_counted and not self._decoder else self._decode(shots)
        )
        seconds = time.monotonic() - start
        if shots == self._batch and seconds < _CALL_SECONDS / 2:
            self._batch = min(2 * shots, self._most_shots)
        return sinter.AnonTaskStats(shots, errors, shots - kept, seconds)

    def _count(self, shots: int) -> tuple[int, int]:
        """The quicker way, which drops a shot as soon as it is known to be discarded."""
        mask = self._task.postselection_mask
        flags = () if mask is None else np.unpackbits(mask, bitorder="little")
        found = self._sampler.survivors(shots, postselect=np.flatnonzero(flags))
        return int(found.kept), int(sum(found.errors))

    def _decode(self, shots: int) -> tuple[int, int]:
        detectors, wrong = self._sampler.detect(shots, bit_packed=True)
        if (mask := self._task.postselection_mask) is not None:
            is_kept = ~(detectors & mask).any(axis=1)
            detectors, wrong = detectors[is_kept], wrong[is_kept]
        if self._decoder and len(detectors):
            decode = self._decoder.decode_shots_bit_packed
            guesses, width = decode(bit_packed_detection_event_data=detectors), wrong.shape[1]
            # A decoder discards a shot by setting a byte past the observables.
            wrong = (wrong ^ guesses[:, :width])[~guesses[:, width:].any(axis=1)]
        if (mask := self._task.postselected_observables_mask) is not None:
            wrong = wrong[~(wrong & mask).any(axis=1)]
        return len(wrong), int(wrong.any(axis=1).sum())
