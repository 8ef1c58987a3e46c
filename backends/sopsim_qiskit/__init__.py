"""sopsim as a Qiskit backend, sampler and estimator."""

import typing as _typing

from sopsim_qiskit._backend import SopBackend, SopProvider
from sopsim_qiskit._estimator import SopEstimator
from sopsim_qiskit._primitives import SopSampler
from sopsim_qiskit._transpiling import preserving_pass_manager

__all__ = [
    "SopBackend",
    "SopEstimator",
    "SopEstimatorGradient",
    "SopProvider",
    "SopSampler",
    "preserving_pass_manager",
]

if _typing.TYPE_CHECKING:
    from sopsim_qiskit._gradient import SopEstimatorGradient
else:

    def __getattr__(name: str) -> object:
        """qiskit-algorithms is optional and slow to import, so it waits until it is wanted."""
        if name != "SopEstimatorGradient":
            raise AttributeError(f"module 'sopsim_qiskit' has no attribute {name!r}")
        from sopsim_qiskit._gradient import SopEstimatorGradient

        return SopEstimatorGradient
