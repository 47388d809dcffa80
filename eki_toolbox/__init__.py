"""Our additions to the paper: fitting your own model, and methods beyond the paper's."""
