"""Estimators of bounds on the coefficients of linear models."""
