"""The HTML report and its findings."""
