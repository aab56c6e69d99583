"""A header does not compile where its numbers would lose digits. gcc is told to describe such a compiler."""

import shutil

import pytest
from exported import compiler_errors, constrained, drawn
from support import write

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs gcc")
INCLUDE = '#include "outputs/plant/controller.h"\n'
SHORT_DOUBLE = ("-U__DBL_MANT_DIG__", "-D__DBL_MANT_DIG__=24")
SHORT_FLOAT = ("-U__FLT_MANT_DIG__", "-D__FLT_MANT_DIG__=16")


@pytest.mark.parametrize("spec", [drawn(0, "sampled", "finite"), constrained(0)])
def test_a_double_header_needs_real_doubles(cli, spec):
    cli("export", write("s.yaml", spec), "--type", "c")
    assert compiler_errors(INCLUDE) == ""
    assert "#error" in compiler_errors(INCLUDE, *SHORT_DOUBLE)
    assert "plant_needs_double" in compiler_errors(INCLUDE, "-fsingle-precision-constant")


def test_a_single_header_needs_only_real_floats(cli):
    cli("export", write("s.yaml", drawn(0, "sampled", "finite")), "--type", "c", "--precision", "single")
    assert compiler_errors(INCLUDE, *SHORT_DOUBLE, "-fsingle-precision-constant") == ""
    assert "#error" in compiler_errors(INCLUDE, *SHORT_FLOAT)
