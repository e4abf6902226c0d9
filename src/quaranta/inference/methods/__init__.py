"""Ways from a log posterior to draws."""
