"""Readers of the data that users bring: snapshots and edge lists.

A reading of snapshots goes one way:

    sources -> catalogs (headers) -> joined -> lazy records (variables, axes) -> values -> Data
"""

from extremax.readers.data import Data
from extremax.readers.edges import EdgeList, read_edges
from extremax.readers.snapshots import read

__all__ = ["Data", "EdgeList", "read", "read_edges"]
