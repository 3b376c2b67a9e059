"""The papers' experiments, as twins: a folder for each paper, and what they share beside them."""
