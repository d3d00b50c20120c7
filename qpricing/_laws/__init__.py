"""What follows from a model, with no product or method in sight."""
