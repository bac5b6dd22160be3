"""Equilibria as users get them: `solve`, its result, and why a solve failed."""
