"""The best lab design, screening cycle and survey."""
