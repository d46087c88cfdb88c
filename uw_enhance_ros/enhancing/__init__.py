"""What an enhancer keeps of earlier frames."""
