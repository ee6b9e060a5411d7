"""Sampling the posterior of several levels of fidelity.

Two things defeat the usual proposal there. Its misfits multiply over the levels. And the smaller a
discrepancy is, the better the scale beside it is known, which makes a funnel. So the scale gets
coordinates without that funnel, and each level gets a proposal of its own. Every draw is still
weighed by the whole model's density, so neither changes the posterior. `LevelsTarget` also takes
out a pull that only the solver's jitter would exert.
"""
