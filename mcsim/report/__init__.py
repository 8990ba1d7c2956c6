"""Measures, tables and figures of a result folder."""
