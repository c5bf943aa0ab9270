"""Penalised GLMs against glmnet, glum, skglm, liblinear and adelie."""
