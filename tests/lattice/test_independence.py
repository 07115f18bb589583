import subprocess
import sys

SOLVE = """
import sys, ctsolver
from ctsolver.lattice.solve import solve
from ctsolver.options import Options
solve(ctsolver.example("complete_markets"), Options("tree", 1e-2, steps=8))
print(*[name for name in sys.modules if name.startswith(("ctsolver.continuous", "ctsolver.diffusion", "ctsolver.pde"))])
"""


def test_the_lattice_solves_without_the_code_that_it_checks():
    assert subprocess.check_output([sys.executable, "-c", SOLVE], text=True).split() == []
