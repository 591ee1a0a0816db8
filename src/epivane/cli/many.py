"""Flags of the commands that make many fits."""

from epivane.cli.flags import Flag, panel

RUNNER_FLAGS = panel(
    "Many fits",
    Flag("workers", int, "How many cores to use. Default: all.", "N"),
    Flag("scheduler", str, "Fit on the Dask cluster with this scheduler.", "ADDRESS"),
    Flag("store", str, "Keep finished fits here, to resume from. Default: in the cache.", "FOLDER"),
)
PLACE_FLAGS = panel(
    "Many places",
    Flag("by", str, "One fit for each value of this column.", "COLUMN"),
    Flag("constants", str, "A table with a row for each place, and a column for each name to set.", "FILE"),
)
