"""How a `Search` is computed.

`fold.py` has the one pure function that completes a fold, trains on it and scores it.
`cross_validate` maps that function, and `schedule.py` spreads its calls over cores and devices.
`layout.py` decides for both how much is solved at once.
"""
