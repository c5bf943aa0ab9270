"""Sparse logistic regression against skglm, liblinear and adelie."""
