"""`repjax benchmark`: made problems for whatever device JAX finds, timed and checked."""
