"""What a run implies: reproduction numbers, growth rates and the final size."""
