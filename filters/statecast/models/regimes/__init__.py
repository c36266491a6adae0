"""What the regime kinds share."""
