"""The verdict on whether the genes help, with its figures and intervals, from held-out scores."""
