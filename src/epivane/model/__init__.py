"""The frozen model, with source positions and no numerics."""
