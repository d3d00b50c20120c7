"""What the methods for bond options, swaptions and caps share."""
