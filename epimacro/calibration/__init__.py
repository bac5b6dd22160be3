"""Calibration to targets, and fits to time series with their uncertainty."""
