"""The result folder: its manifest, its Parquet parts, and reading them back."""
