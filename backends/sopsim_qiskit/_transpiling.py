"""The backend's target, and keeping Qiskit's transpiler from destroying what sopsim feeds on.

The optimisation stage merges gates into rotations by arbitrary angles, and a backend cannot turn
it off. It can choose the stages on either side, though. So the translation stage seals the circuit
inside one instruction, and the scheduling stage opens it again. A circuit that is never opened
still means the same, since the instruction has the circuit as its definition.
"""

from collections.abc import Collection
from copy import deepcopy
from functools import cache

from qiskit.circuit import (
    AnnotatedOperation,
    BoxOp,
    BreakLoopOp,
    ContinueLoopOp,
    ForLoopOp,
    IfElseOp,
    Instruction,
    SwitchCaseOp,
    WhileLoopOp,
    library,
)
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import PassManager, PassManagerConfig, Target, TransformationPass
from qiskit.transpiler.preset_passmanagers.plugin import (
    PassManagerStagePlugin,
    PassManagerStagePluginManager,
    list_stage_plugins,
)

from sopsim_qiskit._saves import SAVES

_PLUGIN = "sopsim"
_SEALED = "sopsim_sealed"
_GATES_OF_ANY_WIDTH = {
    "mcx": library.MCXGate,
    "mcphase": library.MCPhaseGate,
    "mcmt": library.MCMTGate,
    "unitary": library.UnitaryGate,
    "diagonal": library.DiagonalGate,
    "qft": library.QFTGate,
    "annotated": AnnotatedOperation,
}
# What only a simulator takes: Aer's instructions that save the state or add noise.
_SIMULATED = dict.fromkeys([*SAVES, "kraus", "superop", "quantum_channel", "roerror"], Instruction)
_NO_GATES = ("measure", "reset", "delay", "global_phase")
_STATEMENTS = {
    "initialize": library.Initialize,
    "if_else": IfElseOp,
    "switch_case": SwitchCaseOp,
    "for_loop": ForLoopOp,
    "while_loop": WhileLoopOp,
    "break_loop": BreakLoopOp,
    "continue_loop": ContinueLoopOp,
    "box": BoxOp,
    _SEALED: Instruction,
}


def preserving_pass_manager() -> PassManager:
    """A pass manager that keeps every gate and angle, for code that insists on having one.

    It has no passes, because sopsim reads all that Qiskit can express.
    """
    return PassManager()


def build_target(basis_gates: Collection[str] | None = None) -> Target:
    """With all gates, or only those of a noise model."""
    target = Target(description="sopsim", num_qubits=None)
    for name, gate in library.get_standard_gate_name_mapping().items():
        if basis_gates is None or name in basis_gates or name in _NO_GATES:
            target.add_instruction(gate)
    wide = {n: g for n, g in _GATES_OF_ANY_WIDTH.items() if basis_gates is None or n in basis_gates}
    for name, operation in (wide | _STATEMENTS | _SIMULATED).items():
        target.add_instruction(operation, name=name)
    return target


def device_target(device: Target) -> Target:
    """A device's gates, couplings and durations, with the instructions of a simulator."""
    target = deepcopy(device)
    for name in sorted(_SIMULATED.keys() - target.operation_names):
        target.add_instruction(Instruction, name=name)
    return target


@cache
def stage_plugin(stage: str) -> str | None:
    """Our plugin's name, if its entry point is installed."""
    return _PLUGIN if _PLUGIN in list_stage_plugins(stage) else None


class Seal(TransformationPass):
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        circuit = dag_to_circuit(dag, copy_operations=False)
        sealed = Instruction(_SEALED, dag.num_qubits(), dag.num_clbits(), list(circuit.parameters))
        sealed.definition = circuit
        shell = dag.copy_empty_like(vars_mode="drop")
        shell.global_phase = 0
        shell.apply_operation_back(sealed, shell.qubits, shell.clbits)
        return shell


class Unseal(TransformationPass):
    def run(self, dag: DAGCircuit) -> DAGCircuit:
        nodes = dag.op_nodes()
        if len(nodes) != 1 or nodes[0].name != _SEALED:
            return dag
        circuit = nodes[0].op.definition
        if list(nodes[0].qargs) != dag.qubits or dag.qubits != list(circuit.qubits):
            return dag
        opened = circuit_to_dag(circuit, copy_operations=False)
        opened.global_phase += dag.global_phase
        return opened


class TranslationPlugin(PassManagerStagePlugin):
    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        config = pass_manager_config
        stage = PassManagerStagePluginManager().get_passmanager_stage(
            "translation", "default", config, optimization_level
        )
        # Whoever asks for other gates, a coupling map or other stages wants the usual transpiler.
        if (
            optimization_level
            and config.scheduling_method == _PLUGIN
            and config.optimization_method in (None, "default")
            and config.coupling_map is None
            and config.target is not None
            and _SEALED in config.target
        ):
            stage.append(Seal())
        return stage


class SchedulingPlugin(PassManagerStagePlugin):
    def pass_manager(
        self, pass_manager_config: PassManagerConfig, optimization_level: int | None = None
    ) -> PassManager:
        return PassManager([Unseal()])
