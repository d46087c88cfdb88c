"""Code that the benchmark scripts share. Nothing here is run by a user; the tests import the measures too."""
