"""dt="auto", the trust-region rule. Read `rule` first, and then `proposal` and `search`.

Distances are in deviations of the prior, and outputs in deviations of the data's noise. A constant
whose comment names no source was chosen by trial, on the problems that docs/momentum.md lists.
"""
