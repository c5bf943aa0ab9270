"""The families: data, checks, certificate, optimality conditions and default solver."""
