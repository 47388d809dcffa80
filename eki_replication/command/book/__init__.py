"""The book: executed notebooks and the docs, as a static site that needs no network."""
