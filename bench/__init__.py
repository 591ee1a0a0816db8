"""The side-by-side benchmark of epivane and its peers; docs/benchmark.md gives the method."""
