"""From a TOML file or Python values to validated scenarios and methods."""
