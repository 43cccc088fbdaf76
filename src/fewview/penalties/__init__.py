"""Regularisers: their values, gradients and proximal steps."""
