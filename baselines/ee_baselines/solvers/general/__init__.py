"""The multi-start solver for any objective that the paper's algorithms do not cover."""
