"""The manual's example with PyTorch, which is too large for the lock. `.ci/run` runs this."""

import os
import re
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).absolute().parents[1]
FIRST = "import jax, numpy as np, extremax\nfrom extremax import solvers\nstarts = np.eye(2)\n"
LAST = """
plain = solvers.External(forward, dt=1.0)
key = jax.random.key(0)
expected = extremax.cobras.sample_gradients(plain, lambda s: s[0], starts, 3, key=key)
np.testing.assert_allclose(gradients, expected, rtol=1e-4, atol=1e-9)
"""


def test_a_backward_pass_gives_the_gradients_of_differences(tmp_path):
    install = ["python3", "-m", "pip", "--python", sys.executable, "install", "--quiet"]
    subprocess.run([*install, "--no-compile", "--target", tmp_path, "torch==2.13.0"], check=True)
    page = (CHECKOUT / "docs/external.md").read_text()
    (block,) = re.findall(r"```python\n(import torch.*?)```", page, re.DOTALL)
    variables = os.environ | {"PYTHONPATH": f"{CHECKOUT / 'packages'}{os.pathsep}{tmp_path}"}
    subprocess.run([sys.executable, "-c", FIRST + block + LAST], env=variables, check=True)
