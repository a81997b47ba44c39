"""Spectra and gains."""
