"""The building blocks of the nodes: their base class, the executables, and a subpackage for each concern."""
