"""A jaxpr as one small program of scalar operations, which LLVM, C and Python are printed from."""
