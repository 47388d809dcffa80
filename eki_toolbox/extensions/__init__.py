"""The same family of methods, beyond the paper: a better momentum, step control, localization."""
