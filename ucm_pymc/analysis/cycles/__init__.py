"""Amplitudes, turning points, regimes and other filters."""
