"""Reads storage files from front to back, without their index, for what power loss has left."""
