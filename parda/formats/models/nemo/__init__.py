"""NEMO's meshes, increments and feedback files."""
