import os
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from bench.browser import workbench

ROOT = Path(__file__).parents[2]


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)


def test_help_imports_nothing_heavy():
    code = "import sys; from epivane.cli.app import run; run(['--help']); print(*sys.modules, file=sys.stderr)"
    assert not {"numpy", "llvmlite", "pandas", "matplotlib", "scipy"} & set(python(code).stderr.split())


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_install_runs_the_example_from_an_empty_folder(tmp_path, source):
    uv, site, empty = [sys.executable, "-m", "uv"], tmp_path / "site", tmp_path / "empty"
    if source == "wheel":
        subprocess.run([*uv, "build", "--quiet", "--wheel", "--out-dir", tmp_path / "dist", ROOT], check=True)
        package = next((tmp_path / "dist").glob("*.whl"))
    elif (ROOT / ".git").exists():
        subprocess.run(["git", "clone", "--quiet", ROOT, tmp_path / "clone"], check=True)
        package = f"git+{(tmp_path / 'clone').as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    install = [*uv, "pip", "install", "--quiet", "--python", sys.executable, "--no-deps", "--target", site, package]
    subprocess.run(install, check=True)
    assert (site / "epivane" / "py.typed").exists()
    empty.mkdir()
    code = (
        f"import epivane; assert epivane.__file__.startswith({str(site)!r}); epivane.example('school-flu', report=True)"
    )
    code += "; epivane.new('sir')"
    subprocess.run([sys.executable, "-c", code], cwd=empty, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert (empty / "sir.epi").is_file()
    assert {path.suffix for path in (empty / "school-flu").iterdir()} >= {".epi", ".csv", ".nc", ".html"}
    if source == "wheel":
        (empty / ".epivane-workbench.json").write_text('{"model": "sir.epi"}')
        with workbench(empty, [site / "bin" / "epivane"], cwd=empty, env=os.environ | {"PYTHONPATH": str(site)}) as app:
            page = build_opener(ProxyHandler({})).open(f"{app[0]}model").read().decode()
        assert "window.epivaneEditor" in page and ".fault-error" in page and "observe cases" in page
