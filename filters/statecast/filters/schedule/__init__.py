"""A stream's schedule: when its ticks can come, as its model declares and its times show."""
