"""Real-time estimates, revisions and news."""
