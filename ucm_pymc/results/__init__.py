"""`Fit`, state draws and storage."""
