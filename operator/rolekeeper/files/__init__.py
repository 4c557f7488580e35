"""The one reader of YAML and JSON files. Bad input never raises: it is returned as problems."""

from rolekeeper.files.model import Document, Loaded, Node, Place, Problem, Sources
from rolekeeper.files.paths import SUFFIXES
from rolekeeper.files.reader import load_yaml, parse
from rolekeeper.files.unrendered import read

__all__ = [
    "SUFFIXES",
    "Document",
    "Loaded",
    "Node",
    "Place",
    "Problem",
    "Sources",
    "load_yaml",
    "parse",
    "read",
]
