"""Turn a season's counts, and the models' draws, into estimates of escapement.

`analysis.analyse` runs a whole season by the method in `plan` or in `recommended`, and `inseason` gives the camp's
daily number. The other modules hold the steps that they share. This file imports nothing, so that `daily` loads no JAX.
"""
