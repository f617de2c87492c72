"""What one process keeps on disk, so that the next starts faster."""
