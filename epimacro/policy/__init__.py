"""Optimal policy and the other policy tools. They work on any model."""
