"""Scenario files, data tables, Dynare files and saved results."""
