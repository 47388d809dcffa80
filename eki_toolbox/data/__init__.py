"""The user's data: the forms of y and of its noise, with their labels and gaps."""
