"""The statistics, the verdicts on the paper's claims, and the authors' own numbers."""
