"""What a node reports about itself, on /diagnostics and in its log."""
