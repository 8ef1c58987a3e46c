"""sopsim as a Qiskit backend, sampler and estimator."""

from sopsim_qiskit._backend import SopBackend, SopProvider
from sopsim_qiskit._estimator import SopEstimator
from sopsim_qiskit._primitives import SopSampler
from sopsim_qiskit._transpiling import preserving_pass_manager

__all__ = ["SopBackend", "SopEstimator", "SopProvider", "SopSampler", "preserving_pass_manager"]
