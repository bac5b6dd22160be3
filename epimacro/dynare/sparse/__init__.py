"""Solving on the host with a sparse factorisation, which needs nothing to be compiled."""
