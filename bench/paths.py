"""Where the benchmark reads and writes."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SHARED = Path(os.environ.get("EPIVANE_SHARED", ROOT.parent / "shared")).resolve()
REFERENCE = SHARED / "reference"
PROGRAMS = ROOT / "bench" / "programs"
PEERS = ROOT / "build" / "peers"
RESULTS = ROOT / "build" / "bench"
PAGE = ROOT / "docs" / "benchmark.md"
