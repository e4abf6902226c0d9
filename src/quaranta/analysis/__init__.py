"""What a run implies: reproduction numbers, final size, isolation, delays, sensitivity."""
