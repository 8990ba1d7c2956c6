"""Resampling, and confidence regions."""
