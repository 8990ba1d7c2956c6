"""The figures of a result. matplotlib loads only when one is drawn."""
