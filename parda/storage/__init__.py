"""What a run keeps on disk beside its results: its folder, its checkpoints and its cache."""
