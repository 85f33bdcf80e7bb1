import pytest

from hybridcli.jit.compiler import Target, assembly, object_code

IR = """
declare double @exp(double)
define double @kernel(double %x) {
  %y = call double @exp(double %x)
  %z = fadd double %y, 1.5
  ret double %z
}
"""


@pytest.mark.parametrize("triple", ["x86_64-pc-windows-msvc", "aarch64-pc-windows-msvc"])
def test_windows_gets_the_elf_that_mcjit_needs(triple):
    assert object_code(IR, Target(triple, "generic", "")).startswith(b"\x7fELF")


def test_a_processor_can_be_kept_to_avx2():
    ir = """
    define <8 x double> @kernel(ptr %p) {
      %x = load <8 x double>, ptr %p
      %y = fadd <8 x double> %x, %x
      ret <8 x double> %y
    }
    """
    whole = Target("x86_64-unknown-linux-gnu", "znver5", "+avx,+avx2,+avx512f,+avx512vl,+fma")
    for target, register, lanes in ((whole, "zmm", 8), (whole.without_avx512(), "ymm", 4)):
        assert register in assembly(ir, target)
        assert target.register_lanes == lanes
    assert "zmm" not in assembly(ir, whole.without_avx512())
