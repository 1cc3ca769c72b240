"""The solver of `shared_run`, whose retailers depend on one another."""
