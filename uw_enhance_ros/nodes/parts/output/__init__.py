"""Publishing frames."""
