"""A model's arithmetic as a graph of array operations, and its priors over that graph."""
