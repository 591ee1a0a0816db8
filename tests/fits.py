"""Small fits that many tests share. Each is made once and kept, until the package's fitting code changes."""

import hashlib
import os
import warnings
from functools import cache
from pathlib import Path

import epivane

_PACKAGE = Path(epivane.__file__).parent


@cache
def _code():
    layers = ("language", "model", "maths", "graph", "binding", "engine", "inference", "fitting", "results")
    sources = sorted(path for layer in layers for path in (_PACKAGE / layer).glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


def fitted(model, data, **options):
    """The path of the saved result of `epivane.fit(model, data, **options)`."""
    from epivane.api.jobs import Recipe

    job = Recipe.of(model, data, options).job()
    name = hashlib.sha256((_code() + job.to_json()).encode()).hexdigest()[:24]
    path = Path(os.environ["EPIVANE_CACHE"]) / "test-fits" / f"{name}.nc"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", epivane.EpivaneWarning)
            epivane.fit(model, data, out=path, **options)
    return path
