"""Links, saved states and exports."""
