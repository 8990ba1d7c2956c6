"""A result folder: its manifest and its Parquet shards."""
