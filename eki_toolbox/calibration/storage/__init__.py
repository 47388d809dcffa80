"""What a fit keeps on disk: checkpoints, the journal of model runs, and resuming."""
