"""Seeded families of circuits. Where the construction gives the output, it is returned too."""

from __future__ import annotations

import math
from itertools import combinations, count
from random import Random

from benchmarks.circuits import Circuit, Gate


def random_bits(width: int, rng: Random) -> str:
    return "".join(rng.choices("01", k=width))


def hidden_shift(width: int, cubic_terms: int, rng: Random) -> tuple[Circuit, str]:
    """Finds the shift of the bent function x·y + g(x), for a random cubic g, in two queries."""
    half, everything = width // 2, range(width)
    terms = [rng.sample(range(half), degree) for _ in range(cubic_terms) for degree in (3, 2, 1)]
    shift = random_bits(width, rng)
    shifted = [qubit for qubit in everything if shift[qubit] == "1"]
    circuit = Circuit(width)

    def oracle(offset: int) -> None:
        for qubit in range(half):
            circuit.add("cz", qubit, half + qubit)
        for term in terms:
            qubits = [offset + qubit for qubit in term]
            if len(qubits) < 3:
                circuit.add("cz" if len(qubits) == 2 else "z", *qubits)
                continue
            circuit.add("h", qubits[-1])
            circuit.add("ccx", *qubits)
            circuit.add("h", qubits[-1])

    circuit.add_each("h", everything)
    circuit.add_each("x", shifted)
    oracle(0)
    circuit.add_each("x", shifted)
    circuit.add_each("h", everything)
    oracle(half)
    circuit.add_each("h", everything)
    return circuit, shift


def clifford_t(width: int, layers: int, t_count: int, rng: Random) -> Circuit:
    """Layers of H or S and of CNOTs on random pairs, with T gates spread among them."""
    circuit = Circuit(width)
    t_slots = set(rng.sample(range(width, width * layers), t_count))
    for layer in range(layers):
        for qubit in range(width):
            if layer * width + qubit in t_slots:
                circuit.add("t", qubit)
            circuit.add(rng.choice(["h", "s"]), qubit)
        order = rng.sample(range(width), width)
        for pair in zip(order[::2], order[1::2], strict=False):
            circuit.add("cx", *pair)
    return circuit


def iqp(width: int, density: float, rng: Random) -> Circuit:
    """Powers of T, and controlled S on a share of all pairs, between two layers of H."""
    circuit = Circuit(width)
    circuit.add_each("h", range(width))
    for qubit in range(width):
        circuit.add("p", qubit, radians=rng.randrange(1, 8) * math.pi / 4)
    for pair in combinations(range(width), 2):
        if rng.random() < density:
            circuit.add("cp", *pair, radians=math.pi / 2)
    circuit.add_each("h", range(width))
    return circuit


def coloured_cubic(size: int, terms: int, rng: Random) -> Circuit:
    """CCZ across three registers and CNOTs within each, between two layers of H."""
    circuit = Circuit(3 * size)
    circuit.add_each("h", range(3 * size))
    for _ in range(terms):
        qubits = [colour * size + rng.randrange(size) for colour in range(3)]
        circuit.add("h", qubits[2])
        circuit.add("ccx", *qubits)
        circuit.add("h", qubits[2])
        for colour in range(3):
            circuit.add("cx", *(colour * size + qubit for qubit in rng.sample(range(size), 2)))
    circuit.add_each("h", range(3 * size))
    return circuit


def qaoa(width: int, rounds: int, rng: Random) -> Circuit:
    """MaxCut at random angles, on a ring with a random matching across it."""
    order = rng.sample(range(width), width)
    edges = [(qubit, (qubit + 1) % width) for qubit in range(width)]
    edges += zip(order[::2], order[1::2], strict=False)
    circuit = Circuit(width)
    circuit.add_each("h", range(width))
    for _ in range(rounds):
        cost, mixer = rng.uniform(0.3, 1.2), rng.uniform(0.3, 1.2)
        for first, second in edges:
            circuit.add("cx", first, second)
            circuit.add("p", second, radians=cost)
            circuit.add("cx", first, second)
        for qubit in range(width):
            circuit.add("rx", qubit, radians=mixer)
    return circuit


def grid(side: int, layers: int, rng: Random) -> Circuit:
    """Random rotations, and CZ on each of the four matchings of a square lattice in turn."""
    circuit = Circuit(side * side)
    for layer in range(layers):
        _rotate_all(circuit, rng)
        along, across = (1, side) if layer % 2 else (side, 1)
        for line in range(side):
            for place in range((layer // 2 + line) % 2, side - 1, 2):
                qubit = line * across + place * along
                circuit.add("cz", qubit, qubit + along)
    _rotate_all(circuit, rng)
    return circuit


def ladder(width: int, layers: int, rng: Random) -> Circuit:
    """Random rotations and a CNOT from each qubit to the next, as variational circuits have."""
    circuit = Circuit(width)
    for _ in range(layers):
        _rotate_all(circuit, rng)
        for qubit in range(width - 1):
            circuit.add("cx", qubit, qubit + 1)
    _rotate_all(circuit, rng)
    return circuit


def dense(width: int, layers: int, rng: Random) -> Circuit:
    """Random rotations and CZ on random pairs: no structure, so a state vector should win."""
    circuit = Circuit(width)
    for _ in range(layers):
        _rotate_all(circuit, rng)
        order = rng.sample(range(width), width)
        for pair in zip(order[::2], order[1::2], strict=False):
            circuit.add("cz", *pair)
    _rotate_all(circuit, rng)
    return circuit


def _rotate_all(circuit: Circuit, rng: Random) -> None:
    for qubit in range(circuit.width):
        circuit.add("p", qubit, radians=rng.uniform(0, math.tau))
        circuit.add("rx", qubit, radians=rng.uniform(1, 2))


def fourier_adder(bits: int, rng: Random) -> tuple[Circuit, str]:
    """Adds one random number to another in the Fourier basis. Both have their low bit first."""
    start = random_bits(2 * bits, rng)
    circuit = Circuit(2 * bits)
    circuit.add_each("x", [qubit for qubit, bit in enumerate(start) if bit == "1"])
    for high in reversed(range(bits)):
        circuit.add("h", high)
        for low in range(high):
            circuit.add("cp", low, high, radians=math.pi / 2 ** (high - low))
    for high in range(bits):
        for low in range(high + 1):
            circuit.add("cp", bits + low, high, radians=math.pi / 2 ** (high - low))
    for high in range(bits):
        for low in range(high):
            circuit.add("cp", low, high, radians=-math.pi / 2 ** (high - low))
        circuit.add("h", high)
    total = (int(start[:bits][::-1], 2) + int(start[bits:][::-1], 2)) % 2**bits
    return circuit, f"{total:0{bits}b}"[::-1] + start[bits:]


def multiplier(bits: int) -> Circuit:
    """Adds the carry-less product of two registers into a third."""
    circuit = Circuit(4 * bits - 1)
    for i in range(bits):
        for j in range(bits):
            circuit.add("ccx", i, bits + j, 2 * bits + i + j)
    return circuit


def on_all_inputs(circuit: Circuit, inputs: int) -> Circuit:
    superposed = Circuit(circuit.width)
    superposed.add_each("h", range(inputs))
    superposed.gates += circuit.gates
    return superposed


def reversible(width: int, gates: int, rng: Random) -> Circuit:
    circuit = Circuit(width)
    for _ in range(gates):
        size = rng.choice([1, 2, 3, 3])
        circuit.add("c" * (size - 1) + "x", *rng.sample(range(width), size))
    return circuit


def in_t_gates(circuit: Circuit) -> Circuit:
    """The same unitary, with each Toffoli as a T or T† on all seven parities of its qubits."""
    expanded = Circuit(circuit.width)
    for gate in circuit.gates:
        if gate.name != "ccx":
            expanded.gates.append(gate)
            continue
        a, b, target = gate.qubits
        expanded.add("h", target)
        for control, name in ((a, "tdg"), (b, "t"), (a, "tdg"), (b, "t")):
            expanded.add("cx", control, target)
            expanded.add(name, target)
        for name in ("tdg", "t"):
            expanded.add("cx", a, b)
            expanded.add(name, b)
        expanded.add("t", a)
        expanded.add("h", target)
    return expanded


def brickwork(width: int, layers: int) -> Circuit:
    """RY and RZ with a parameter each, between layers of CZ on every other pair of a chain."""
    circuit, parameters = Circuit(width), count()
    for layer in range(layers + 1):
        for qubit in range(width):
            circuit.gates += (Gate(name, (qubit,), None, next(parameters)) for name in ("ry", "rz"))
        if layer < layers:
            for qubit in range(layer % 2, width - 1, 2):
                circuit.add("cz", qubit, qubit + 1)
    return circuit


def ising_chain(width: int, rng: Random) -> dict[str, float]:
    """ZZ on neighbours and X on each qubit, with random weights."""
    terms = [(start, "ZZ") for start in range(width - 1)] + [(q, "X") for q in range(width)]
    return {("I" * start + term).ljust(width, "I"): rng.uniform(-1, 1) for start, term in terms}


def hopping_terms(width: int, size: int, rng: Random) -> dict[str, float]:
    """Paulis shaped as a molecule's are under Jordan-Wigner: two runs of Z between X or Y."""
    weights: dict[str, float] = {}
    while len(weights) < size:
        letters, ends = ["I"] * width, sorted(rng.sample(range(width), 4))
        for first, last in (ends[:2], ends[2:]):
            letters[first:last] = "Z" * (last - first)
            letters[first], letters[last] = rng.choices("XY", k=2)
        weights["".join(letters)] = rng.uniform(-1, 1)
    return weights


def ghz(width: int) -> Circuit:
    circuit = Circuit(width)
    circuit.add("h", 0)
    for qubit in range(width - 1):
        circuit.add("cx", qubit, qubit + 1)
    return circuit


def ghz_by_feedback(size: int) -> Circuit:
    """Measures the parity of each pair of neighbours through one more qubit, and corrects it."""
    circuit, ancilla = Circuit(size + 1), size
    circuit.add_each("h", range(size))
    for qubit in range(1, size):
        circuit.add("cx", qubit - 1, ancilla)
        circuit.add("cx", qubit, ancilla)
        circuit.add("measure", ancilla)
        circuit.add("x_if", ancilla, qubit)
        circuit.add("reset", ancilla)
    return circuit


def until_success(size: int) -> Circuit:
    """On each qubit of a chain in turn, a gadget of two T gates is repeated until it reads 0."""
    circuit, ancilla = Circuit(size + 1), size
    for qubit in range(size):
        circuit.add("x", ancilla)
        circuit.add("measure", ancilla)
        circuit.add("while", ancilla)
        circuit.add("reset", ancilla)
        for name in ("h", "t", "cx", "h", "cx", "t", "h", "measure"):
            circuit.add(name, *((ancilla, qubit) if name == "cx" else (ancilla,)))
        circuit.add("end")
        if qubit:
            circuit.add("cx", qubit - 1, qubit)
    return circuit


def surface_code(distance: int, half_turns: float = 0) -> str:
    """Stim's memory experiment in the X basis, with `distance` rounds and every error at 0.1%.

    After each round, every data qubit is rotated about Z by `half_turns`.
    """
    import stim

    circuit = stim.Circuit.generated(
        "surface_code:rotated_memory_x",
        distance=distance,
        rounds=distance,
        after_clifford_depolarization=1e-3,
        before_round_data_depolarization=1e-3,
        before_measure_flip_probability=1e-3,
        after_reset_flip_probability=1e-3,
    )
    lines = str(circuit).splitlines()
    if half_turns:
        data = next(line for line in lines if line.startswith("MX ")).removeprefix("MX ")
        rotation = f"\nR_Z({half_turns}) {data}"
        lines = [line + rotation * line.lstrip().startswith("MR ") for line in lines]
    return "\n".join(lines)
