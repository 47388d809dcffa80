"""The steps of `eki`, in a form that can pause between iterations and be saved."""
