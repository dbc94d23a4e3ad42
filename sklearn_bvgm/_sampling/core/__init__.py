"""What the moves share."""
