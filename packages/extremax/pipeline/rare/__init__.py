"""Events too rare to wait for, by splitting."""
