"""Finite differences: the effective equation of Hagan et al. (2014), and the two-factor model."""
