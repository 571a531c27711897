"""The steps from a file to a cohort. `repjax.io.read` runs them in this order.

1. `formats` turns a file of any format into tables.
2. `layouts` turns those into samples: their values, and a row that describes each.
3. `assemble` puts the samples on patients and visits, with what is `left_out` of the genes, and
   without those that the user is `ignoring`.
4. `doubts` looks the result over for what a user should check.
"""
