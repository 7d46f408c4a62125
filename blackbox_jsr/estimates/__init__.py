"""The best answer that a log gives where a proof is out of reach.

`estimation` runs the steps. `choice` picks the estimator, and with `lags` the lags. Each `fit` gets
a rate from `growth` and an `interval` from its `scatter`. `notes` says what speaks against it.
"""
