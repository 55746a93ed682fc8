"""The on-disk format of results, which docs/result-format.md describes."""
