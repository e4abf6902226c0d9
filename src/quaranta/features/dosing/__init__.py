"""Where, when and to which ages a limited supply of doses should go."""
