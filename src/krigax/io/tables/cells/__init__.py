"""What cells say: numbers, angles, dates and gaps."""
