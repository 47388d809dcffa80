"""Running the user's model: workers, time limits and failed runs."""
