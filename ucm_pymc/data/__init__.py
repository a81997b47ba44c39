"""Reading files, example data and downloads."""
