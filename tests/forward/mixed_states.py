"""Random circuits with every kind of statement, and their distributions by density matrices."""

from fractions import Fraction
from functools import reduce
from itertools import product

import numpy as np

from sopsim.circuits.channels import KrausChannel, PauliChannel
from sopsim.circuits.gates import literal
from sopsim.circuits.statements import (
    Assign,
    Equals,
    Formula,
    If,
    Measure,
    Misread,
    Noise,
    Parity,
    Reset,
)
from sopsim.circuits.writer import GateWriter
from tests.dynamic.reference import _add, _gather, _scatter, _step

LETTERS = {"I": np.eye(2), "X": np.eye(2)[::-1], "Y": np.array([[0, -1j], [1j, 0]])}
LETTERS["Z"] = np.diag([1, -1])
BITS = 4


def noisy_distribution(circuit):
    start = np.zeros((1 << circuit.num_qubits,) * 2, complex)
    start[0, 0] = 1
    states = _after(circuit.body, {0: start})
    return {f"{bits:0{circuit.num_clbits}b}": rho.trace().real for bits, rho in states.items()}


def _after(block, states):
    for statement in block:
        before, states = states, {}
        for bits, rho in before.items():
            for new_bits, new_rho in _outcomes(statement, bits, rho):
                _add(states, new_bits, new_rho)
    return states


def _outcomes(statement, bits, rho):
    match statement:
        case If(condition, then, otherwise):
            block = then if condition(_gather(bits, condition.bits)) else otherwise
            yield from _after(block, {bits: rho}).items()
        case Misread(targets, chances):
            for value, chance in enumerate(chances[_gather(bits, targets)]):
                yield _scatter(bits, targets, value), chance * rho
        case Noise(channels=(channel,)):
            wires, targets = np.split(statement.operands.tolist(), [channel.num_wires])
            for record, operator in _operators(channel):
                matrix = _embedded(operator, wires.tolist(), len(rho))
                yield _scatter(bits, targets.tolist(), record), matrix @ rho @ matrix.conj().T
        case _:
            yield from (outcome[1:] for outcome in _step(statement, bits, rho))


def _operators(channel):
    if isinstance(channel, KrausChannel):
        return enumerate(channel.operators)
    paulis = ("I" * channel.num_wires, *channel.paulis)
    chances = (max(1 - sum(channel.probabilities), 0), *channel.probabilities)
    records = (0, *(channel.records or [0] * len(channel.paulis)))
    matrices = [reduce(np.kron, map(LETTERS.get, pauli[::-1])) for pauli in paulis]
    return [(r, np.sqrt(p) * m) for r, p, m in zip(records, chances, matrices, strict=True)]


def _embedded(operator, wires, size):
    local = np.array([_gather(i, wires) for i in range(size)])
    rest = np.array([_scatter(i, wires, 0) for i in range(size)])
    return operator[local[:, None], local] * (rest[:, None] == rest)


def channel_on(channel, operands, qubits):
    one, starts = np.zeros(1, np.int64), np.array([0, len(operands)])
    gates, operands = GateWriter().finish(qubits), np.array(operands, np.int32)
    return Noise(gates, one, one.astype(np.int32), starts, operands, (channel,))


def random_gates(rng, count, qubits, is_diagonal=False):
    writer = GateWriter()
    for _ in range(count):
        first, *others = rng.sample(range(qubits), qubits)
        controls = [literal(w, rng.randrange(2)) for w in others]
        controls = controls[: rng.choice([0, 0, 0, 1, 1, 1, 2, 3, 5])]
        angle = rng.choice([*(Fraction(k, 8) for k in (1, 1, -1, 2, 4, 6)), rng.random()])
        match rng.randrange(3 if is_diagonal else 10):
            case 0 | 1:
                writer.phase(angle, [*controls, literal(first, rng.randrange(2))])
            case 2:
                writer.rotate(rng.choice([angle, Fraction(1, 2)]), {first: rng.choice("XYZ")})
            case 3 | 4 | 5:
                writer.h(first)
            case 6 | 7 | 8:
                writer.x(first, controls)
            case 9:
                writer.swap(first, others[0])
    return writer.finish(qubits)


def random_channel(rng, kinds):
    wires, num_bits = rng.randint(1, 2), rng.choice([0, 0, 2])
    numbers, size = np.random.default_rng(rng.getrandbits(32)), 1 << wires
    kind = rng.choice(kinds)
    if kind == "pauli":
        paulis = rng.sample(["".join(p) for p in product("IXYZ", repeat=wires)], rng.randint(1, 4))
        chances = numbers.dirichlet(np.ones(len(paulis))) * rng.choice([0.1, 0.6, 1])
        records = tuple(rng.randrange(4) for _ in paulis) if num_bits else ()
        return PauliChannel(wires, tuple(paulis), tuple(chances), num_bits, records)
    count = rng.randint(1, 4)
    blocks = numbers.normal(size=(count, size, size, 2)) @ [1, 1j * rng.randrange(2)]
    blocks[1:] *= rng.choice([0.3, 1])
    if kind == "damping":
        lost = rng.random()
        decay = np.array([np.diag([1, np.sqrt(1 - lost)]), [[0, np.sqrt(lost)], [0, 0]]])
        turn = rng.choice(
            [np.eye(2), np.array([[1, 1], [1, -1]]) / 2**0.5, np.array([[1, 1j], [1j, 1]]) / 2**0.5]
        )
        decay = turn @ decay @ turn.conj().T
        operators = decay if wires == 1 else np.array([np.kron(a, b) for a in decay for b in decay])
    elif kind == "dense":
        operators = np.linalg.qr(blocks.reshape(-1, size))[0].reshape(blocks.shape)
    else:
        diagonals = blocks[:, 0] / np.linalg.norm(blocks[:, 0], axis=0)
        operators = np.array([np.diag(d)[np.arange(size) ^ rng.randrange(size)] for d in diagonals])
    return KrausChannel(wires, operators.astype(complex), num_bits)


def random_expression(rng):
    bits = tuple(rng.sample(range(BITS), rng.randint(1, 3)))
    table = [rng.choice([0, 0, 1, 2, 3]) for _ in range(8)]
    equals = Equals(bits, rng.randrange(1 << len(bits)), rng.random() < 0.3)
    return rng.choice([equals, Parity(bits, rng.random() < 0.5), Formula(bits, table.__getitem__)])


def _conditional(rng, qubits, kinds, depth=0):
    def arm():
        block = [random_gates(rng, rng.randint(1, 2), qubits, is_diagonal=True)]
        if "pauli" in kinds and not (channel := random_channel(rng, ["pauli"])).num_bits:
            block.append(channel_on(channel, rng.sample(range(qubits), channel.num_wires), qubits))
        if not depth and rng.random() < 0.3:
            block.append(_conditional(rng, qubits, kinds, 1))
        return tuple(block)

    return If(random_expression(rng), arm(), arm() if rng.random() < 0.3 else ())


def random_body(rng, qubits, length, kinds=()):
    """`kinds` of channel are pauli, damping, monomial and dense."""
    layer = GateWriter()
    for wire in range(qubits):
        layer.rotate(rng.choice([Fraction(1, 4), Fraction(1, 4), rng.random()]), {wire: "Y"})
    body = [layer.finish(qubits)]
    for _ in range(length):
        body.append(random_gates(rng, rng.randrange(6), qubits))
        wires, bits = rng.sample(range(qubits), 2), rng.sample(range(BITS), 2)
        match rng.randrange(10 if kinds else 6):
            case 0 | 1:
                body += [Measure((wires[0],), (bits[0],)), Reset((wires[0],))][: rng.randint(1, 2)]
            case 2:
                body.append(Reset((wires[0],)))
            case 3:
                body.append(Assign(tuple(bits[: rng.randint(1, 2)]), random_expression(rng)))
            case 4 | 5:
                body.append(_conditional(rng, qubits, kinds))
            case 6:
                size = rng.choice([1, 1, 2])
                chances = np.random.default_rng(rng.getrandbits(32)).dirichlet(
                    [1] * 2**size, 2**size
                )
                is_even = size == 1 and rng.random() < 0.5
                chances = np.array([chances[0], chances[0, ::-1]]) if is_even else chances
                body.append(Misread(tuple(bits[:size]), chances))
            case _:
                channel = random_channel(rng, kinds)
                operands = wires[: channel.num_wires] + bits[: channel.num_bits]
                body.append(channel_on(channel, operands, qubits))
    count = rng.randint(2, 3)
    return (*body, Measure(tuple(rng.sample(range(qubits), count)), tuple(range(count))))
