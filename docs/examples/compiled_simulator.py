"""A compiled program as the simulator. It reads states from its input, and prints the next ones.

This one is in C, and needs `cc`. One in Fortran is used in the same way.
"""

import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np

import extremax

SOURCE = r"""
#include <stdio.h>
int main(void) {
    double x, y;
    while (scanf("%lf %lf", &x, &y) == 2) printf("%.17g %.17g\n", 1 - 1.4 * x * x + y, 0.3 * x);
    return 0;
}
"""

with tempfile.TemporaryDirectory() as folder:
    program = Path(folder, "henon")
    subprocess.run(["cc", "-x", "c", "-", "-o", program], input=SOURCE, text=True, check=True)

    def step(states):
        """A batch goes to one process. All the digits are kept, for the sake of the differences."""
        lines = "\n".join(f"{x:.17g} {y:.17g}" for x, y in states)
        run = subprocess.run([program], input=lines, text=True, capture_output=True, check=True)
        return np.loadtxt(run.stdout.splitlines(), ndmin=2)

    system = extremax.solvers.External(step, dt=1.0, batched=True)
    starts = np.random.default_rng(0).uniform(0, 0.1, (32, 2))
    settings = {"steps": 256, "lead": 2, "threshold": 1.26, "gains": [0.05], "budget": 40_000}
    result = extremax.analyze(system, lambda s: s[0], starts, key=jax.random.key(0), **settings)

print(result.verdict)
assert result.trusted["control"]
