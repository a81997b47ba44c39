"""Forecasts, scenarios and their scores."""
