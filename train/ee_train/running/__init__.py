"""Long work: cut into jobs, compiled once, kept on disk, and shown as it goes."""
