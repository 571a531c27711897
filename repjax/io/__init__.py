"""Files and names. Nothing here computes with a model."""
