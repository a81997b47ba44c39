"""Argument checks, caches, memory limits and parallel work."""
