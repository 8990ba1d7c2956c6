"""Bounds on a user's own data, by the estimators and regions that simulations test."""
