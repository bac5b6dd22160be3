"""Expressions as a graph: their values, their derivatives and tables to evaluate them from."""
