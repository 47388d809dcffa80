"""What only readers' copies of earlier notebooks use. No chapter of today needs it."""
