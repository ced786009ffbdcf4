"""How kernels are compiled and run: the compiler, vector instructions and threads."""
