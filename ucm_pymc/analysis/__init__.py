"""Turning points, forecasts, spectra and comparison: functions of a `Fit`."""
