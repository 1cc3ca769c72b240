"""The measures that `analyze` takes of a run, each from a stream of its rows."""
