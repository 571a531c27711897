"""Step 3 of reading: decide which cells are patients, visits, responses, genes and values."""
