"""What runs trials: their store, the fingerprint of their code, workers and progress."""
