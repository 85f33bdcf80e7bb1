"""From IR to machine code. Set HYBRIDSIM_DUMP to a folder to get the IR and the assembly."""

import functools
import hashlib
import os
import re
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from hybridcli.jit import cache

ENTRY = "kernel"

# Solvers are written as they should run, so they need only variables put in registers and
# repeated work removed. LLVM's full pipeline takes several times as long and gains nothing.
_PASSES = ("sroa", "simplify_cfg", "new_gvn", "dead_store_elimination", "aggressive_dce")

# LLVM's global context is not thread-safe.
_llvm_lock = threading.Lock()
_seconds_loading = 0.0


@dataclass(frozen=True)
class Target:
    """The processor to compile for, in LLVM's words."""

    triple: str
    cpu: str
    features: str

    @property
    def is_windows(self) -> bool:
        return "windows" in self.triple

    @property
    def register_lanes(self) -> int:
        """How many doubles one vector register holds."""
        features = self.features.split(",")
        return 8 if "+avx512f" in features else 4 if "+avx" in features else 2

    def without_avx512(self) -> "Target":
        return replace(self, features=re.sub(r"\+(?=avx512|avx10|evex512)", "-", self.features))


@dataclass(frozen=True)
class MachineCode:
    """A kernel that is loaded and can be called."""

    address: int
    engine: Any  # owns the memory at `address`


@functools.cache
def host() -> Target:
    """Set HYBRIDSIM_NO_AVX512 to time what a processor with AVX2 alone would run."""
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""  # LLVM cannot list them on every platform; the CPU's name implies most.
    target = Target(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)
    return target.without_avx512() if os.environ.get("HYBRIDSIM_NO_AVX512") else target


def _machine(target: Target) -> Any:
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    triple, reloc, codemodel = target.triple, "pic", "small"
    if target.is_windows:
        # MCJIT needs ELF there, and llvmlite's `create_target_machine` asks for it only under the
        # default code model, the large one. These are the choices that it makes for Numba.
        triple, reloc, codemodel = f"{triple}-elf", "static", "large"
    return llvm.Target.from_triple(triple).create_target_machine(
        target.cpu, target.features, opt=2, reloc=reloc, codemodel=codemodel, jit=True
    )


def _optimised(ir: str, machine: Any, target: Target) -> Any:
    if target.register_lanes == 8:  # where the masked stores that these prevent are fast
        ir = re.sub(r"= freeze (<[^>]+>) (\S+)", r"= bitcast \1 \2 to \1", ir)
    unit = llvm.parse_assembly(ir)
    unit.triple, unit.data_layout = machine.triple, str(machine.target_data)
    unit.verify()
    passes = llvm.create_new_module_pass_manager()
    for name in _PASSES:
        getattr(passes, f"add_{name}_pass")()
    passes.run(unit, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(2)))
    return unit


def assembly(ir: str, target: Target) -> str:
    with _llvm_lock:
        machine = _machine(target)
        return str(machine.emit_assembly(_optimised(ir, machine, target)))


def object_code(ir: str, target: Target) -> bytes:
    with _llvm_lock:
        machine = _machine(target)
        return bytes(machine.emit_object(_optimised(ir, machine, target)))


def seconds_loading() -> float:
    """How long this process has spent in `load`, which a timing of runs must leave out."""
    return _seconds_loading


def load(ir: str, target: Target) -> MachineCode:
    """Compile `ir`, unless this process or an earlier one has."""
    global _seconds_loading
    identity = f"{llvmlite.__version__} {_PASSES} {target}{' elf' * target.is_windows}\n{ir}"
    key = hashlib.sha256(identity.encode()).hexdigest()
    if folder := os.environ.get("HYBRIDSIM_DUMP"):
        Path(folder, f"{key[:12]}.ll").write_text(ir)
        Path(folder, f"{key[:12]}.s").write_text(assembly(ir, target))
    with _llvm_lock:
        started = time.perf_counter()
        code = _load(key, ir, target)
        _seconds_loading += time.perf_counter() - started
        return code


@functools.lru_cache(maxsize=32)
def _load(key: str, ir: str, target: Target) -> MachineCode:
    machine = _machine(target)
    code = cache.read(key)
    if code is None:
        code = machine.emit_object(_optimised(ir, machine, target))
        cache.write(key, code)
    # llvmlite's memory manager keeps code and constants close, as the small code model needs.
    is_small = not target.is_windows
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine, use_lmm=is_small)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return MachineCode(engine.get_function_address(ENTRY), engine)
