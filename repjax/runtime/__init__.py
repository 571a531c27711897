"""Services of the machine: compiling and its cache, limits, meshes, progress and safe writes.

Nothing here is statistics.
"""
