"""What every notebook needs: its parameters, its files and the check of its text."""
