"""The table of concepts, and the imports that it keeps in order."""

import subprocess
import sys
from graphlib import TopologicalSorter

import grimp

from diffgame_cli.concepts.table import CONCEPTS

PACKAGE = "diffgame_cli.concepts"


def test_no_import_goes_round_in_a_circle():
    """Imports inside functions count, and so do those that the table makes by name."""
    graph = grimp.build_graph("diffgame_cli", cache_dir=None)
    modules = {PACKAGE, *graph.find_descendants(PACKAGE)}
    imports = {module: graph.find_modules_directly_imported_by(module) & modules for module in modules}
    imports[f"{PACKAGE}.table"] |= {concept.module_name for concept in CONCEPTS.values()}
    assert set(TopologicalSorter(imports).static_order()) == modules


def test_every_concept_has_a_solver_and_a_certificate():
    for concept in CONCEPTS.values():
        assert callable(concept.module.solve)
        assert callable(concept.module.certify)


def test_no_concept_is_imported_before_it_is_needed():
    names = [concept.module_name for concept in CONCEPTS.values()]
    check = f"import sys, {PACKAGE}; sys.exit(any(name in sys.modules for name in {names}))"
    assert subprocess.run([sys.executable, "-c", check]).returncode == 0
