"""Find what is missing, cut it into tasks, and hand them to joblib."""
