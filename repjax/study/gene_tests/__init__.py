"""A test of each gene on its own, with the false discovery rate controlled.

`samples` chooses what is tested. `contrasts` says what is compared, `summaries` reduces that to
one number for each patient, and `moderated` tests those numbers, with `shuffles` as its check.
`findings` puts these steps together.
"""
