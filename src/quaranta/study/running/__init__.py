"""Running a study's scenarios: once, over draws or by chance."""
