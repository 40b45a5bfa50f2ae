"""What every layer may use: compiling, the BLAS limit, memory checks, memos and progress."""
