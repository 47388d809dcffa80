"""The book's page on which the reader's own Python races the paper's momentum.

`extension` and `runtime` build the page. `cell`, `race`, `score` and `picture` run in the
reader's browser, so they may import no library but NumPy, and nothing of the toolbox.
"""
