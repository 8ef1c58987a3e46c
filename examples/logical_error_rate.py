"""15-to-1 distillation of T states: the output's error rate against that of the inputs."""

import tempfile
from pathlib import Path

from matplotlib.figure import Figure

import sopsim

RATES = [0.01, 0.02, 0.04, 0.08]
SHOTS = 2_000_000


def distillation(rate):
    """Qubit 4 is the output, and the others check it. Each noisy T acts on a parity of them."""
    lines = ["RX 0 1 2 3 4"]
    for checks in range(1, 16):
        paulis = [f"Z{qubit}" for qubit in range(4) if checks >> qubit & 1] + ["Z4"]
        lines += [f"TPP {'*'.join(paulis)}", f"E({rate}) {' '.join(paulis)}"]
    lines += ["T 4", "MX 0 1 2 3 4", "OBSERVABLE_INCLUDE(0) rec[-1]"]
    return "\n".join(lines + [f"DETECTOR rec[-{back}]" for back in range(2, 6)])


logical_rates = []
with tempfile.TemporaryDirectory() as folder:
    for rate in RATES:
        path = Path(folder, "distillation.stim")
        path.write_text(distillation(rate))
        found = sopsim.compile_sampler(path).survivors(SHOTS, seed=1)
        logical_rates.append(found.errors[0] / found.kept)
        print(f"p = {rate}: {found.kept / SHOTS:.1%} kept, of which {logical_rates[-1]:.2e} wrong")

figure = Figure()
axes = figure.subplots()
axes.loglog(RATES, logical_rates, "o", label="sampled")
axes.loglog(RATES, [35 * rate**3 for rate in RATES], label="35 p³")
axes.set(xlabel="physical error rate p", ylabel="logical error rate")
axes.legend()
figure.savefig("logical_error_rate.png")
print("wrote logical_error_rate.png")
