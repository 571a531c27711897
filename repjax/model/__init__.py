"""One model: check a user's arguments, fit it, and apply it to new patients."""
