"""One module or folder for each ocean model's files."""
