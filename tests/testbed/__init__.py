"""A real Kubernetes control plane as local processes, for the tests and the demo."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
STORED = ROOT / "tests" / "unit" / "stored"  # what earlier releases wrote
