"""The tools, in the order of the tables."""

from bench.tools.base import Tool
from bench.tools.epivane import Epivane
from bench.tools.jags import Jags
from bench.tools.python_peer import PythonPeer
from bench.tools.stan import Stan

TOOLS: dict[str, Tool] = {
    tool.name: tool
    for tool in (
        Epivane(),
        Stan(),
        PythonPeer(
            "numpyro",
            "NumPyro",
            ["numpyro", "jax"],
            {"JAX_COMPILATION_CACHE_DIR": "{cache}", "OPENBLAS_NUM_THREADS": "1"},
        ),
        PythonPeer(
            "pymc",
            "PyMC with nutpie",
            ["pymc", "nutpie", "pytensor", "numba"],
            {
                "PYTENSOR_FLAGS": "base_compiledir={cache}",
                "NUMBA_CACHE_DIR": "{cache}/numba",
                "OPENBLAS_NUM_THREADS": "1",
            },
        ),
        Jags(),
    )
}
