"""A method plus its memory of earlier frames; message to enhanced frame; the list of all parameters."""
