"""Running a declared model: the sweep loop, EM and variational Bayes."""
