"""A model and its rows become one problem."""
